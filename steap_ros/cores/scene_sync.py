"""Known objects between the cores: the planner keeps them, and the others follow."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from steap_ros.geometry.shapes import Shape
from steap_ros.messages.scene import Scene
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.model import Robot


class RobotWithAttachments:
    """Fits spheres to what is in the hand only when that changes."""

    def __init__(self, robot: Robot) -> None:
        self._bare = self._loaded = robot
        self._held: dict[str, Any] = {}

    def within(self, scene: Scene) -> Robot:
        """The robot with what the scene says is in its hand."""
        if (held := _plain(scene.held)) != self._held:
            self._loaded = with_attached_objects(self._bare, scene.held, self._bare.home)
            self._held = held
        return self._loaded


def scene_to_bytes(scene: Scene) -> bytes:
    vacated = {str(index): shape for index, shape in enumerate(scene.vacated)}
    return json.dumps([_plain(scene.objects), _plain(scene.held), _plain(vacated)]).encode()


def scene_from_bytes(content: bytes) -> Scene:
    objects, held, vacated = (
        {name: Shape(kind, np.array(half), np.array(T)) for name, (kind, half, T) in shapes.items()}
        for shapes in json.loads(content)
    )
    return Scene(objects, held, list(vacated.values()))


def _plain(shapes: Mapping[str, Shape]) -> dict[str, Any]:
    return {
        name: [shape.kind, shape.half.tolist(), shape.T_parent_shape.tolist()]
        for name, shape in shapes.items()
    }
