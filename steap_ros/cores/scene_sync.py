"""Share the known objects between the cores. The planner owns them, and the others subscribe."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from steap_ros.geometry.shapes import Shape
from steap_ros.messages.scene import Scene
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.model import Robot


class RobotWithAttachments:
    """Caches the robot model with its attached objects, because fitting spheres to them is slow."""

    def __init__(self, robot: Robot) -> None:
        self._bare_robot = robot
        self._robot = robot
        self._attached: dict[str, Any] = {}

    def for_scene(self, scene: Scene) -> Robot:
        """The robot with the objects that it holds in this scene."""
        attached = _to_json(scene.attached)
        if attached != self._attached:
            self._robot = with_attached_objects(
                self._bare_robot, scene.attached, self._bare_robot.home
            )
            self._attached = attached
        return self._robot


def scene_to_bytes(scene: Scene) -> bytes:
    """Serialize a scene as JSON, for the planner's persistent state."""
    vacated = {str(index): shape for index, shape in enumerate(scene.vacated)}
    return json.dumps(
        [_to_json(scene.objects), _to_json(scene.attached), _to_json(vacated)]
    ).encode()


def scene_from_bytes(content: bytes) -> Scene:
    """The inverse of `scene_to_bytes`."""
    objects, held, vacated = map(_from_json, json.loads(content))
    return Scene(objects, held, list(vacated.values()))


def _to_json(shapes: Mapping[str, Shape]) -> dict[str, Any]:
    return {
        name: [shape.kind, shape.half_extents.tolist(), shape.T_parent_shape.tolist()]
        for name, shape in shapes.items()
    }


def _from_json(shapes: Mapping[str, Any]) -> dict[str, Shape]:
    return {
        name: Shape(kind, np.array(half_extents), np.array(T_parent_shape))
        for name, (kind, half_extents, T_parent_shape) in shapes.items()
    }
