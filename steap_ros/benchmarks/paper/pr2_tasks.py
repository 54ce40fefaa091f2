"""The PR2 benchmark's room and its six tasks. Units are metres and radians."""

import math
from typing import Any, NamedTuple

import numpy as np

from steap_ros.errors import InputError

_Box = dict[str, list[float]]  # as in a scenario file
_Pose = tuple[float, float, float]  # x, y and yaw on the floor
_Vector = tuple[float, float, float]


class _Configuration(NamedTuple):
    base: _Pose
    torso: float
    left_arm: tuple[float, ...]
    right_arm: tuple[float, ...]  # as the left arm would hold its mirror image


_ROOM = (0.0, 0.0, 7.0, 6.0)  # the lowest x and y, and the highest
_PANEL_THICKNESS = 0.05
_MIN_GAP = 1.1  # from a random box to another, and to the base's centre at the start and the goal
_DRAWS_BEFORE_RESTART = 500

_ARM_JOINTS = (
    "shoulder_pan",
    "shoulder_lift",
    "upper_arm_roll",
    "elbow_flex",
    "forearm_roll",
    "wrist_flex",
    "wrist_roll",
)
_MIRROR_SIGNS = (-1, 1, -1, 1, -1, 1, -1)  # from the left arm's joints to the right's

# Postures of the left arm. A comment gives the tool's offset from the base, with the torso at 0.2.
_FOLDED = (0.15, 1.2, 0.0, -2.1, 0.0, -0.6, 0.0)
_OVER_DESK = (0.40, 0.17, 1.33, -1.26, 3.09, -0.86, 1.89)  # 0.80, 0.15, 0.96
_OUTWARDS = (0.63, 0.22, 1.29, -1.39, -3.09, -1.15, 1.87)  # 0.75, 0.35, 0.96
_LOW_SHELF = (0.34, 0.13, 1.28, -1.08, -3.11, -0.72, 1.86)  # 0.84, 0.15, 1.00
_HIGH_SHELF = (0.35, -0.07, 1.26, -1.11, 2.90, -0.81, 2.01)  # 0.82, 0.15, 1.12

_NORTH = math.pi / 2
_EAST = 0.0
_SOUTH = -math.pi / 2

_STARTS_AND_GOALS = {
    "wall_to_desk": (
        _Configuration((1.0, 3.6, _EAST), 0.2, _FOLDED, _FOLDED),
        _Configuration((3.6, 1.42, _SOUTH), 0.2, _OUTWARDS, _OVER_DESK),
    ),
    "corner_to_north_cabinet": (
        _Configuration((1.0, 1.2, _EAST), 0.2, _FOLDED, _FOLDED),
        _Configuration((2.1, 4.78, _NORTH), 0.2, _LOW_SHELF, _FOLDED),
    ),
    "east_cabinet_to_middle": (
        _Configuration((5.78, 3.7, _EAST), 0.23, _FOLDED, _HIGH_SHELF),
        _Configuration((2.4, 2.8, -2.4), 0.2, _FOLDED, _FOLDED),
    ),
    "desk_to_east_cabinet": (
        _Configuration((3.6, 1.42, _SOUTH), 0.2, _OVER_DESK, _FOLDED),
        _Configuration((5.78, 3.6, _EAST), 0.23, _HIGH_SHELF, _FOLDED),
    ),
    "north_cabinet_to_desk": (
        _Configuration((2.0, 4.78, _NORTH), 0.2, _FOLDED, _LOW_SHELF),
        _Configuration((3.4, 1.42, _SOUTH), 0.2, _FOLDED, _OVER_DESK),
    ),
    "cabinet_to_cabinet": (
        _Configuration((2.1, 4.78, _NORTH), 0.2, _LOW_SHELF, _FOLDED),
        _Configuration((5.78, 3.7, _EAST), 0.23, _FOLDED, _HIGH_SHELF),
    ),
}
TASKS = tuple(_STARTS_AND_GOALS)


def pr2_scenario(task: int, seed: int) -> dict[str, Any]:
    """The content of a scenario file, without its noise.

    `task` is an index into `TASKS`, and `seed` draws the boxes that stand on the floor.
    """
    if not 0 <= task < len(TASKS) or seed < 0:
        raise InputError(
            f"the task should be 0 to {len(TASKS) - 1} and the seed 0 or more, "
            f"not {task} and {seed}"
        )
    start, goal = _STARTS_AND_GOALS[TASKS[task]]
    boxes = [
        *_cabinet((2.05, 5.4, _NORTH), shelves=(0.35, 0.75, 1.3)),
        *_cabinet((6.4, 3.65, _EAST), shelves=(0.45, 0.9, 1.42)),
        *_desk((3.5, 0.85, _SOUTH)),
    ]
    boxes += _random_boxes(boxes, [start, goal], np.random.default_rng([task, seed]))
    return {
        "robot": "pr2",
        "world": {"room": list(_ROOM), "boxes": boxes},
        "start": _scenario_section(start),
        "goal": _scenario_section(goal),
        "graph": {"states": 40, "interpolated": 2, "duration": 10},
    }


def _scenario_section(configuration: _Configuration) -> dict[str, Any]:
    """A configuration as a scenario file's `start` or `goal`."""
    joints = {"torso_lift_joint": configuration.torso}
    for name, angle in zip(_ARM_JOINTS, configuration.left_arm, strict=True):
        joints[f"l_{name}_joint"] = angle
    for name, sign, angle in zip(_ARM_JOINTS, _MIRROR_SIGNS, configuration.right_arm, strict=True):
        joints[f"r_{name}_joint"] = sign * angle
    return {"base": list(configuration.base), "joints": joints}


def _box(frame: _Pose, centre: _Vector, size: _Vector) -> _Box:
    """A box whose centre and axes are given in `frame`."""
    x, y, yaw = frame
    ahead, aside, height = centre
    cos, sin = math.cos(yaw), math.sin(yaw)
    return {
        "center": [x + cos * ahead - sin * aside, y + sin * ahead + cos * aside, height],
        "size": list(size),
        "quat": [0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)],
    }


def _side_panels(front: _Pose, depth: float, width: float, height: float) -> list[_Box]:
    y = (width - _PANEL_THICKNESS) / 2
    size = (depth, _PANEL_THICKNESS, height)
    return [_box(front, (depth / 2, side * y, height / 2), size) for side in (-1, 1)]


def _board(
    front: _Pose, depth: float, width: float, top: float, thickness: float = _PANEL_THICKNESS
) -> _Box:
    """A level board whose upper face is at the height `top`."""
    return _box(front, (depth / 2, 0.0, top - thickness / 2), (depth, width, thickness))


def _cabinet(front: _Pose, shelves: tuple[float, ...]) -> list[_Box]:
    """An open cabinet, with the upper faces of its shelves at the heights `shelves`.

    `front` is the middle of the open side, facing in.
    """
    depth, width, height = 0.6, 1.0, 1.9
    back_centre = (depth - _PANEL_THICKNESS / 2, 0.0, height / 2)
    back = _box(front, back_centre, (_PANEL_THICKNESS, width, height))
    plinth = _board(front, depth, width, top=0.15, thickness=0.15)
    boards = [_board(front, depth, width, top) for top in (*shelves, height)]
    return [*_side_panels(front, depth, width, height), back, plinth, *boards]


def _desk(front: _Pose) -> list[_Box]:
    """A desk. `front` is the middle of its near edge, facing across."""
    depth, width, height = 0.8, 1.6, 0.74
    return [*_side_panels(front, depth, width, height), _board(front, depth, width, height)]


def _footprint_distance(box: _Box, x: float, y: float) -> float:
    """The distance from a point on the floor to the box's footprint."""
    _, _, qz, qw = box["quat"]
    centre_x, centre_y, _ = box["center"]
    depth, width, _ = box["size"]
    yaw = 2 * math.atan2(qz, qw)
    dx, dy = x - centre_x, y - centre_y
    along = math.cos(yaw) * dx + math.sin(yaw) * dy
    across = math.cos(yaw) * dy - math.sin(yaw) * dx
    return math.hypot(max(abs(along) - depth / 2, 0), max(abs(across) - width / 2, 0))


def _random_boxes(
    furniture: list[_Box], endpoints: list[_Configuration], rng: np.random.Generator
) -> list[_Box]:
    """Four or five boxes on the floor, far enough apart for the robot to pass between any two."""
    min_x, min_y, max_x, max_y = _ROOM
    boxes: list[_Box] = []
    count = rng.integers(4, 6)
    draws = 0
    while len(boxes) < count:
        draws += 1
        if draws % _DRAWS_BEFORE_RESTART == 0:
            boxes.clear()  # The first few may have left no room for the rest.
        x, y, yaw, depth, width, height = rng.uniform(
            [min_x, min_y, 0, 0.3, 0.3, 0.3], [max_x, max_y, math.pi, 0.6, 0.6, 1.0]
        ).tolist()
        box = _box((x, y, yaw), (0.0, 0.0, height / 2), (depth, width, height))
        radius = math.hypot(depth, width) / 2
        if (
            min(x - min_x, y - min_y, max_x - x, max_y - y) > radius
            and all(_footprint_distance(other, x, y) > radius for other in furniture)
            and all(_footprint_distance(other, x, y) > radius + _MIN_GAP for other in boxes)
            and all(_footprint_distance(box, *end.base[:2]) > _MIN_GAP for end in endpoints)
        ):
            boxes.append(box)
    return boxes
