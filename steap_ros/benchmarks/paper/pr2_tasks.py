"""The PR2 benchmark's room and its six tasks. Units are metres and radians."""

import math
from typing import Any, NamedTuple

import numpy as np

from steap_ros.errors import InputError

_Box = dict[str, list[float]]
_Three = tuple[float, float, float]


class _Place(NamedTuple):
    base: _Three  # x, y, yaw
    torso: float
    left: tuple[float, ...]
    right: tuple[float, ...]  # as the left arm would hold its mirror image


_ROOM = (0.0, 0.0, 7.0, 6.0)
_PANEL = 0.05
_GAP = 1.1  # between a random box and another, or the centre of the base at the start or the goal

_ARM = (
    "shoulder_pan",
    "shoulder_lift",
    "upper_arm_roll",
    "elbow_flex",
    "forearm_roll",
    "wrist_flex",
    "wrist_roll",
)
_MIRROR = (-1, 1, -1, 1, -1, 1, -1)

# Postures of the left arm. The comments give the tool's position from the base, with the torso at 0.2.
_FOLDED = (0.15, 1.2, 0.0, -2.1, 0.0, -0.6, 0.0)
_OVER_DESK = (0.40, 0.17, 1.33, -1.26, 3.09, -0.86, 1.89)  # 0.80, 0.15, 0.96
_OUTWARDS = (0.63, 0.22, 1.29, -1.39, -3.09, -1.15, 1.87)  # 0.75, 0.35, 0.96
_LOW_SHELF = (0.34, 0.13, 1.28, -1.08, -3.11, -0.72, 1.86)  # 0.84, 0.15, 1.00
_HIGH_SHELF = (0.35, -0.07, 1.26, -1.11, 2.90, -0.81, 2.01)  # 0.82, 0.15, 1.12

_NORTH, _EAST, _SOUTH = math.pi / 2, 0.0, -math.pi / 2
_TASKS = {
    "wall_to_desk": (
        _Place((1.0, 3.6, _EAST), 0.2, _FOLDED, _FOLDED),
        _Place((3.6, 1.42, _SOUTH), 0.2, _OUTWARDS, _OVER_DESK),
    ),
    "corner_to_north_cabinet": (
        _Place((1.0, 1.2, _EAST), 0.2, _FOLDED, _FOLDED),
        _Place((2.1, 4.78, _NORTH), 0.2, _LOW_SHELF, _FOLDED),
    ),
    "east_cabinet_to_middle": (
        _Place((5.78, 3.7, _EAST), 0.23, _FOLDED, _HIGH_SHELF),
        _Place((2.4, 2.8, -2.4), 0.2, _FOLDED, _FOLDED),
    ),
    "desk_to_east_cabinet": (
        _Place((3.6, 1.42, _SOUTH), 0.2, _OVER_DESK, _FOLDED),
        _Place((5.78, 3.6, _EAST), 0.23, _HIGH_SHELF, _FOLDED),
    ),
    "north_cabinet_to_desk": (
        _Place((2.0, 4.78, _NORTH), 0.2, _FOLDED, _LOW_SHELF),
        _Place((3.4, 1.42, _SOUTH), 0.2, _FOLDED, _OVER_DESK),
    ),
    "cabinet_to_cabinet": (
        _Place((2.1, 4.78, _NORTH), 0.2, _LOW_SHELF, _FOLDED),
        _Place((5.78, 3.7, _EAST), 0.23, _FOLDED, _HIGH_SHELF),
    ),
}
TASKS = tuple(_TASKS)


def pr2_scenario(task: int, seed: int) -> dict[str, Any]:
    """The content of a scenario file, without `noise`. `task` indexes `TASKS`; `seed` draws the loose boxes."""
    if not 0 <= task < len(TASKS) or seed < 0:
        raise InputError(
            f"the task should be 0 to {len(TASKS) - 1} and the seed 0 or more, not {task} and {seed}"
        )
    start, goal = _TASKS[TASKS[task]]
    boxes = [
        *_cabinet((2.05, 5.4, _NORTH), shelves=(0.35, 0.75, 1.3)),
        *_cabinet((6.4, 3.65, _EAST), shelves=(0.45, 0.9, 1.42)),
        *_desk((3.5, 0.85, _SOUTH)),
    ]
    boxes += _clutter(boxes, [start, goal], np.random.default_rng([task, seed]))
    return {
        "robot": "pr2",
        "world": {"room": list(_ROOM), "boxes": boxes},
        "start": _section(start),
        "goal": _section(goal),
        "graph": {"states": 40, "interpolated": 2, "duration": 10},
    }


def _section(place: _Place) -> dict[str, Any]:
    joints = {"torso_lift_joint": place.torso}
    joints |= {f"l_{name}_joint": angle for name, angle in zip(_ARM, place.left, strict=True)}
    joints |= {
        f"r_{name}_joint": sign * angle
        for name, sign, angle in zip(_ARM, _MIRROR, place.right, strict=True)
    }
    return {"base": list(place.base), "joints": joints}


def _box(frame: _Three, center: _Three, size: _Three) -> _Box:
    """A box given in a frame (x, y, yaw) on the floor."""
    x, y, yaw = frame
    cos, sin = math.cos(yaw), math.sin(yaw)
    return {
        "center": [
            x + cos * center[0] - sin * center[1],
            y + sin * center[0] + cos * center[1],
            center[2],
        ],
        "size": list(size),
        "quat": [0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)],
    }


def _sides(front: _Three, depth: float, width: float, height: float) -> list[_Box]:
    y = (width - _PANEL) / 2
    return [
        _box(front, (depth / 2, side * y, height / 2), (depth, _PANEL, height)) for side in (-1, 1)
    ]


def _board(
    front: _Three, depth: float, width: float, top: float, thickness: float = _PANEL
) -> _Box:
    return _box(front, (depth / 2, 0.0, top - thickness / 2), (depth, width, thickness))


def _cabinet(front: _Three, shelves: tuple[float, ...]) -> list[_Box]:
    """`front` is the middle of the open side, facing in; `shelves` are the heights of their upper faces."""
    depth, width, height = 0.6, 1.0, 1.9
    back = _box(front, (depth - _PANEL / 2, 0.0, height / 2), (_PANEL, width, height))
    plinth = _board(front, depth, width, top=0.15, thickness=0.15)
    boards = [_board(front, depth, width, top) for top in (*shelves, height)]
    return [*_sides(front, depth, width, height), back, plinth, *boards]


def _desk(front: _Three) -> list[_Box]:
    """`front` is the middle of the near edge, facing across."""
    depth, width, height = 0.8, 1.6, 0.74
    return [*_sides(front, depth, width, height), _board(front, depth, width, height)]


def _distance(box: _Box, x: float, y: float) -> float:
    """From a point to the box's footprint."""
    yaw = 2 * math.atan2(box["quat"][2], box["quat"][3])
    dx, dy = x - box["center"][0], y - box["center"][1]
    along, across = math.cos(yaw) * dx + math.sin(yaw) * dy, math.cos(yaw) * dy - math.sin(yaw) * dx
    return math.hypot(
        max(abs(along) - box["size"][0] / 2, 0), max(abs(across) - box["size"][1] / 2, 0)
    )


def _clutter(furniture: list[_Box], places: list[_Place], rng: np.random.Generator) -> list[_Box]:
    """Four or five boxes on the floor, far enough apart for the robot to pass between any two."""
    boxes: list[_Box] = []
    count, draws = rng.integers(4, 6), 0
    while len(boxes) < count:
        draws += 1
        if draws % 500 == 0:
            boxes.clear()  # The first few may have left no room for the rest.
        x, y, yaw, depth, width, height = rng.uniform(
            [_ROOM[0], _ROOM[1], 0, 0.3, 0.3, 0.3], [_ROOM[2], _ROOM[3], math.pi, 0.6, 0.6, 1.0]
        ).tolist()
        box, radius = (
            _box((x, y, yaw), (0.0, 0.0, height / 2), (depth, width, height)),
            math.hypot(depth, width) / 2,
        )
        if (
            min(x - _ROOM[0], y - _ROOM[1], _ROOM[2] - x, _ROOM[3] - y) > radius
            and all(_distance(other, x, y) > radius for other in furniture)
            and all(_distance(other, x, y) > radius + _GAP for other in boxes)
            and all(_distance(box, *place.base[:2]) > _GAP for place in places)
        ):
            boxes.append(box)
    return boxes
