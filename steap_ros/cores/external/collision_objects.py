"""Keep MoveIt's collision objects as known objects of the planner.

An object has a pose and any number of shapes. Its first shape is known under the object's id, and
the others as `id#2`, `id#3` and so on.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.geometry.shapes import Shape
from steap_ros.messages.scene import SceneChange

_STORE_KEY = "collision_objects"  # in the persistent state
_MAX_COORDINATE = 1e5  # metres, as for any known object
_SAME = 1e-6  # Poses and sizes that differ by less have not changed.


class _Object(NamedTuple):
    T_map_object: FloatArray  # (4, 4)
    names: list[str]  # of its shapes in the scene


class CollisionObjects:
    """MoveIt's four operations. One that raises `InputError` has changed nothing.

    None of them touches what the robot holds.
    """

    def __init__(self, planner: PlannerCore) -> None:
        self._planner = planner
        saved = json.loads(planner.host.store.load(_STORE_KEY) or b"{}")
        self._objects = {key: _Object(np.array(T), names) for key, (T, names) in saved.items()}

    def add(self, object_id: str, T_map_object: FloatArray, shapes: Sequence[Shape]) -> None:
        """Add an object, in place of any with this id. The `shapes` are in the object's frame."""
        self._put(object_id, T_map_object, [shape.transformed(T_map_object) for shape in shapes])

    def append(self, object_id: str, T_map_frame: FloatArray, shapes: Sequence[Shape]) -> None:
        """Add shapes, which are given in some frame. A new object takes that frame as its own."""
        shapes_map = [shape.transformed(T_map_frame) for shape in shapes]
        known = self._objects.get(object_id)
        T_map_object = known.T_map_object if known else T_map_frame
        self._put(object_id, T_map_object, [*self._shapes_of(object_id).values(), *shapes_map])

    def move(self, object_id: str, T_map_object: FloatArray) -> None:
        """Give an object a new (4, 4) pose."""
        self._require_not_held(self._names_of(object_id))
        shapes = self._shapes_of(object_id)
        if not shapes:
            raise InputError(f"there is none to move; {format_choices(object_id, self._objects)}")
        T_new_old = T_map_object @ np.linalg.inv(self._objects[object_id].T_map_object)
        self._put(object_id, T_map_object, [one.transformed(T_new_old) for one in shapes.values()])

    def remove(self, object_id: str) -> bool:
        """Remove an object, or all for an empty id. Returns whether there was any."""
        ids = [object_id] if object_id else list(self._objects)
        names = [name for key in ids for name in self._shapes_of(key)]
        self._planner.change_scene(SceneChange(remove=names))
        self._objects = {key: value for key, value in self._objects.items() if key not in ids}
        self._save()
        return bool(names)

    def _put(self, object_id: str, T_map_object: FloatArray, shapes_map: list[Shape]) -> None:
        """Make these the object's shapes. Those that are as before leave the scene untouched."""
        if not object_id:
            raise InputError("its id is empty")
        if any(np.abs(shape.T_parent_shape).max() > _MAX_COORDINATE for shape in shapes_map):
            raise InputError(f"it lies over {_MAX_COORDINATE:g} m from the map's origin")
        names = [object_id, *(f"{object_id}#{n}" for n in range(2, len(shapes_map) + 1))]
        self._require_not_held(names)
        for key, other in self._objects.items():
            if key != object_id and (shared := set(names).intersection(other.names)):
                raise InputError(f"the name '{min(shared)}' is in use for a shape of '{key}'")

        old = self._shapes_of(object_id)
        new = dict(zip(names, shapes_map, strict=True))
        changed = {name: shape for name, shape in new.items() if not _is_same(shape, old.get(name))}
        self._planner.change_scene(SceneChange(sorted(old.keys() - new.keys()), changed))
        known = self._objects.get(object_id)
        if not (known and known.names == names and np.array_equal(known[0], T_map_object)):
            self._objects[object_id] = _Object(T_map_object, names)
            self._save()

    def _names_of(self, object_id: str) -> list[str]:
        return self._objects[object_id].names if object_id in self._objects else []

    def _shapes_of(self, object_id: str) -> dict[str, Shape]:
        """Those still in the world, since `steap/change_scene` may have removed or attached any."""
        in_world = self._planner.navigator.scene.objects
        return {name: in_world[name] for name in self._names_of(object_id) if name in in_world}

    def _require_not_held(self, names: list[str]) -> None:
        if held := self._planner.navigator.scene.attached.keys() & names:
            raise InputError(f"the robot holds '{min(held)}', so detach that first")

    def _save(self) -> None:
        content = {key: [T.tolist(), names] for key, (T, names) in self._objects.items()}
        self._planner.host.store.save(_STORE_KEY, json.dumps(content).encode())


def _is_same(shape: Shape, other: Shape | None) -> bool:
    return (
        other is not None
        and shape.kind == other.kind
        and np.abs(shape.half_extents - other.half_extents).max() < _SAME
        and np.abs(shape.T_parent_shape - other.T_parent_shape).max() < _SAME
    )
