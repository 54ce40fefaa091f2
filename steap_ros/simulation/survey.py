"""The survey: a tracked depth camera is carried round the room before the robot is put in it."""

import itertools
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

_STATION_SPACING = 1.6  # metres
_MAP_BORDER = 0.15  # metres of map beyond the walls
# The height in metres and the downward pitch in radians of each turn at a station.
_SWEEPS = ((1.75, 0.55), (1.45, -0.1), (0.45, 0.0))
_VIEWS_PER_SWEEP = 5
_YAW_STAGGER = 0.07  # radians for each earlier view, so that sweeps look in different directions


def survey_bounds(scenario: Scenario) -> tuple[float, float, float, float]:
    """The rectangle to map: x0, y0, x1, y1 in metres."""
    assert scenario.world.room is not None
    x0, y0, x1, y1 = scenario.world.room
    return x0 - _MAP_BORDER, y0 - _MAP_BORDER, x1 + _MAP_BORDER, y1 + _MAP_BORDER


def survey_poses(scenario: Scenario) -> list[FloatArray]:
    """The (4, 4) T_map_camera of each image.

    At each station of a grid the camera turns full circle at three heights, except where it would
    be too near a surface.
    """
    true_map = scenario.world.to_map(WALL_HEIGHT)
    x0, y0, x1, y1 = survey_bounds(scenario)
    range_min, _ = CAMERA.range
    T_body_optical = se3.from_rpy(np.zeros(3), [-math.pi / 2, 0, -math.pi / 2])
    full_circle = np.arange(_VIEWS_PER_SWEEP) * 2 * math.pi / _VIEWS_PER_SWEEP
    poses: list[FloatArray] = []
    for x, y in itertools.product(_stations(x0, x1), _stations(y0, y1)):
        for height, pitch in _SWEEPS:
            position = [x, y, height]
            if true_map.distance([position])[0] > range_min:
                yaws = _YAW_STAGGER * len(poses) + full_circle
                poses += [se3.from_rpy(position, [0, pitch, yaw]) @ T_body_optical for yaw in yaws]
    return poses


def _stations(low: float, high: float) -> FloatArray:
    """The middles of equal parts of an interval, about `_STATION_SPACING` apart."""
    count = math.ceil((high - low - 1) / _STATION_SPACING)
    return np.linspace(low, high, 2 * count + 1)[1::2]
