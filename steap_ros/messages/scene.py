"""The planning scene: objects that the user has declared, in the world and in the robot's hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.geometry.shapes import Shape

MAX_OBJECTS = 200  # in the world
MAX_HELD = 4  # in the hand
_MAX_HELD_EXTENT = 3.0  # metres from the tool
_MAX_VACATED = 50


@dataclass(frozen=True, eq=False)
class SceneChange:
    """Edits to a `Scene`, which are applied in the order of the fields.

    An object that is added under a name in use replaces the other. An empty change is false.
    """

    remove: Sequence[str] = ()
    add: Mapping[str, Shape] = field(default_factory=dict)  # in the map frame
    add_to_hand: Mapping[str, Shape] = field(default_factory=dict)  # in the tool's frame
    detach: str = ""  # a held object, which then stays in the world where it is
    attach: str = ""  # an object in the world, which then moves with the tool

    def __bool__(self) -> bool:
        return any(vars(self).values())


@dataclass(frozen=True, eq=False)
class Scene:
    """The objects whose shapes and poses are known exactly, by name."""

    objects: Mapping[str, Shape] = field(default_factory=dict)  # in the map frame
    attached: Mapping[str, Shape] = field(default_factory=dict)  # in the tool's frame
    vacated: Sequence[Shape] = ()  # where objects were, which the map may still show as occupied

    def with_change(self, change: SceneChange, T_map_tool: FloatArray | None) -> "Scene":
        """The scene after a change. Raises `InputError` if the change cannot be made.

        `T_map_tool` is (4, 4), or None if it is not known. Nothing can then be attached or
        detached. If the hand's contents stay the same, so does the identity of `attached`.
        """
        objects = dict(self.objects)
        held = dict(self.attached)
        displaced = (*change.remove, *change.add, *change.add_to_hand)
        vacated = [*self.vacated, *(objects[name] for name in displaced if name in objects)]

        for name in change.remove:
            _pop(name, objects if name in objects else held, "remove", [*objects, *held])
        for name, shape in change.add.items():
            held.pop(name, None)
            objects[name] = shape
        for name, shape in change.add_to_hand.items():
            objects.pop(name, None)
            held[name] = shape
        if change.detach or change.attach:
            if T_map_tool is None:
                raise InputError(
                    "nothing can be attached or detached before the robot knows where it is"
                )
            if change.detach:
                shape = _pop(change.detach, held, "detach", list(held))
                objects[change.detach] = shape.transformed(T_map_tool)
            if change.attach:
                shape = _pop(change.attach, objects, "attach", list(objects))
                vacated.append(shape)
                T_tool_map = np.linalg.inv(T_map_tool).astype(float)
                held[change.attach] = shape.transformed(T_tool_map)

        _check_limits(objects, held)
        is_hand_unchanged = held.keys() == self.attached.keys() and all(
            held[name] is self.attached[name] for name in held
        )
        return Scene(objects, self.attached if is_hand_unchanged else held, vacated[-_MAX_VACATED:])


def _pop(name: str, shapes: dict[str, Shape], verb: str, valid_names: list[str]) -> Shape:
    if name not in shapes:
        raise InputError(
            f"there is no object '{name}' to {verb}; {format_choices(name, valid_names)}"
        )
    return shapes.pop(name)


def _check_limits(objects: Mapping[str, Shape], held: Mapping[str, Shape]) -> None:
    if len(objects) > MAX_OBJECTS or len(held) > MAX_HELD:
        raise InputError(f"the limit is {MAX_OBJECTS} known objects, and {MAX_HELD} in the hand")
    for name, shape in held.items():
        if np.linalg.norm(shape.hull_points(), axis=1).max() > _MAX_HELD_EXTENT:
            raise InputError(
                f"'{name}' reaches over {_MAX_HELD_EXTENT:g} m from the tool, "
                "so it cannot be in the hand"
            )
