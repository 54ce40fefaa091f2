"""The planner's subscription to MoveIt's topic `collision_object`."""

from typing import Any, NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores.external.collision_objects import CollisionObjects
from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError
from steap_ros.messages.scene import MAX_OBJECTS
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.planner.moveit_shapes import read_geometry, read_pose

_TOPIC = "collision_object"
_QUEUE_DEPTH = 2 * MAX_OBJECTS  # A script sends a whole scene at once.
_MAX_SHOWN_REFUSALS = 10
_MAX_SHOWN_ID = 80  # characters


class _Refusal(NamedTuple):
    text: str
    lacks_shapes: bool  # If not, only a MOVE was refused, and the next one makes up for it.


def subscribe_to_collision_objects(node: SteapNode, core: PlannerCore) -> None:
    """Take known objects from MoveIt's topic. Without moveit_msgs, this does nothing."""
    try:
        from moveit_msgs.msg import CollisionObject
    except ModuleNotFoundError:
        return
    listener = _Listener(node, core)
    node.listen(CollisionObject, _TOPIC, listener.on_message, _QUEUE_DEPTH)
    core.step_callbacks.append(listener.repeat_refusals)


class _Listener:
    """A refused object stays an error in the diagnostics, until it is taken or removed."""

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._objects = CollisionObjects(core)
        self._refusals: dict[str, _Refusal] = {}  # by id
        self._warned_ids: set[str] = set()

    def on_message(self, message: Any) -> None:
        try:
            self._apply(message)
        except InputError as error:
            shown_id = message.id[:_MAX_SHOWN_ID]
            text = f"{_TOPIC}: '{shown_id}' is refused, so plans do not allow for it: {error}"
            earlier = self._refusals.get(message.id)
            lacks_shapes = message.operation != message.MOVE or (earlier and earlier.lacks_shapes)
            self._refusals[message.id] = _Refusal(text, bool(lacks_shapes))
            self.repeat_refusals()
            if len(self._refusals) > _MAX_SHOWN_REFUSALS:
                del self._refusals[next(iter(self._refusals))]

    def repeat_refusals(self) -> None:
        for object_id, refusal in self._refusals.items():
            self._node.report_error(f"{_TOPIC} {object_id}", refusal.text)

    def _apply(self, message: Any) -> None:
        operation = message.operation
        if operation == message.REMOVE:
            self._remove(message.id)
        elif operation == message.MOVE:
            if message.primitive_poses or message.mesh_poses:
                raise InputError("a MOVE takes only the object's pose, and no poses of shapes")
            self._objects.move(message.id, self._T_map_header(message) @ read_pose(message.pose))
            if message.id in self._refusals and not self._refusals[message.id].lacks_shapes:
                del self._refusals[message.id]
        elif operation in (message.ADD, message.APPEND):
            T_header_object, shapes, enclosed = read_geometry(message)
            put = self._objects.add if operation == message.ADD else self._objects.append
            put(message.id, self._T_map_header(message) @ T_header_object, shapes)
            if operation == message.ADD:
                self._refusals.pop(message.id, None)
            self._warn_of_enclosing(message.id, enclosed)
        else:
            raise InputError("its operation is none of ADD, REMOVE, APPEND and MOVE")

    def _remove(self, object_id: str) -> None:
        was_refused = self._refusals.pop(object_id, None)
        was_known = self._objects.remove(object_id)
        self._warned_ids.discard(object_id)
        if not object_id:
            self._refusals.clear()
            self._warned_ids.clear()
        elif not (was_known or was_refused):
            shown_id = object_id[:_MAX_SHOWN_ID]
            self._node.get_logger().warning(f"{_TOPIC}: there is no '{shown_id}' to remove")

    def _T_map_header(self, message: Any) -> FloatArray:
        T_map_header = self._node.locate(message.header)
        return np.eye(4) if T_map_header is None else T_map_header

    def _warn_of_enclosing(self, object_id: str, kinds: list[str]) -> None:
        if kinds and object_id not in self._warned_ids:
            self._warned_ids.add(object_id)
            self._node.get_logger().warning(
                f"{_TOPIC}: '{object_id[:_MAX_SHOWN_ID]}' is taken larger than it is, with a box "
                f"or a cylinder around each {' and '.join(kinds)}"
            )
