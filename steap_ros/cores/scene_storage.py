"""Store the known objects, so that a restarted planner finds them again."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from steap_ros.geometry.shapes import Shape
from steap_ros.messages.scene import Scene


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
