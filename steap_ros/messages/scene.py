"""The objects that the user has told of: those in the world, and those in the robot's hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.geometry.shapes import Shape

MAX_OBJECTS, MAX_HELD = 200, 4
_LONGEST_HELD = 3.0  # metres
_MAX_VACATED = 50


@dataclass(frozen=True, eq=False)
class SceneChange:
    """Applied in this order. An object that is added under a name in use replaces the other."""

    remove: Sequence[str] = ()
    add: Mapping[str, Shape] = field(default_factory=dict)  # in the map frame
    add_to_hand: Mapping[str, Shape] = field(default_factory=dict)  # in the tool's
    detach: str = ""  # It stays in the world, where it is.
    attach: str = ""

    def __bool__(self) -> bool:
        return any(vars(self).values())


@dataclass(frozen=True, eq=False)
class Scene:
    objects: Mapping[str, Shape] = field(default_factory=dict)  # in the map frame
    held: Mapping[str, Shape] = field(default_factory=dict)  # in the tool's
    vacated: Sequence[Shape] = ()  # where objects were, which the map may still show

    def changed(self, change: SceneChange, T_map_tool: FloatArray | None) -> "Scene":
        """The scene after a change. `T_map_tool` is None if it is not known, and nothing can then change hands."""
        objects, held, vacated = dict(self.objects), dict(self.held), list(self.vacated)
        vacated += [
            objects[name]
            for name in (*change.remove, *change.add, *change.add_to_hand)
            if name in objects
        ]
        for name in change.remove:
            _take(name, objects if name in objects else held, "remove", [*objects, *held])
        for into, other, added in (
            (objects, held, change.add),
            (held, objects, change.add_to_hand),
        ):
            for name, shape in added.items():
                other.pop(name, None)
                into[name] = shape
        if change.detach or change.attach:
            if T_map_tool is None:
                raise InputError(
                    "nothing can be attached or detached before the robot knows where it is"
                )
            if name := change.detach:
                objects[name] = _take(name, held, "detach", list(held)).moved(T_map_tool)
            if name := change.attach:
                vacated.append(_take(name, objects, "attach", list(objects)))
                held[name] = vacated[-1].moved(np.linalg.inv(T_map_tool))
        if len(objects) > MAX_OBJECTS or len(held) > MAX_HELD:
            raise InputError(
                f"the limit is {MAX_OBJECTS} known objects, and {MAX_HELD} in the hand"
            )
        for name, shape in held.items():
            if np.linalg.norm(shape.hull(), axis=1).max() > _LONGEST_HELD:
                raise InputError(
                    f"'{name}' reaches over {_LONGEST_HELD:g} m from the tool, so it cannot be in the hand"
                )
        same = held.keys() == self.held.keys() and all(
            held[name] is self.held[name] for name in held
        )
        return Scene(objects, self.held if same else held, vacated[-_MAX_VACATED:])


def _take(name: str, shapes: dict[str, Shape], verb: str, valid: list[str]) -> Shape:
    if name not in shapes:
        raise InputError(f"there is no object '{name}' to {verb}; {choices(name, valid)}")
    return shapes.pop(name)
