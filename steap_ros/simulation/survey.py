"""The poses of a tracked depth camera that is carried round the room before the robot is put in it."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.mapping.world import WALL_HEIGHT
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.scenario import Scenario

CAMERA = Sensor(
    kind="depth", frame="survey_camera", rate=20, range=(0.2, 5.0), fov=1.5, width=160, height=120
)

_SPACING = 1.6  # between stations, in metres
_BORDER = 0.15  # of the map beyond the walls
_SWEEPS = ((1.75, 0.55), (1.45, -0.1), (0.45, 0.0))  # height, and pitch downwards
_VIEWS = 5  # in a sweep


def survey_bounds(scenario: Scenario) -> tuple[float, float, float, float]:
    """The rectangle to map: x0, y0, x1, y1."""
    assert scenario.world.room is not None
    x0, y0, x1, y1 = scenario.world.room
    return x0 - _BORDER, y0 - _BORDER, x1 + _BORDER, y1 + _BORDER


def survey_poses(scenario: Scenario) -> list[FloatArray]:
    """T_map_camera for each frame: at each station of a grid, turns at three heights."""
    known = scenario.world.to_map(WALL_HEIGHT)
    x0, y0, x1, y1 = survey_bounds(scenario)
    xs, ys = (
        np.linspace(a, b, 2 * math.ceil((b - a - 1) / _SPACING) + 1)[1::2]
        for a, b in ((x0, x1), (y0, y1))
    )
    T_body_optical = se3.from_rpy(np.zeros(3), [-math.pi / 2, 0, -math.pi / 2])
    poses: list[FloatArray] = []
    for x in xs:
        for y in ys:
            for height, pitch in _SWEEPS:
                if known.distance([[x, y, height]])[0] > CAMERA.range[0]:
                    yaws = 0.07 * len(poses) + np.arange(_VIEWS) * 2 * math.pi / _VIEWS
                    poses += [
                        se3.from_rpy([x, y, height], [0, pitch, yaw]) @ T_body_optical
                        for yaw in yaws
                    ]
    return poses
