"""How much of a drive had its direction of travel in view, by the true path."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.simulation.scenario import Scenario

_STRIDE = 5  # rows of the truth in one step


def distance_in_view(scenario: Scenario, truth: FloatArray) -> tuple[float, float]:
    """The metres that the base drove along the (N, 1 + dof) `truth`, and those of them in view.

    A step is in view if its direction lies in the horizontal field of view of a sensor.
    """
    configurations = truth[::_STRIDE, 1:]
    steps_map = np.diff(configurations[:, :2], axis=0)
    headings = np.arctan2(steps_map[:, 1], steps_map[:, 0])
    is_seen = np.zeros(len(headings), dtype=bool)
    for sensor in scenario.sensors:
        forward = 2 if sensor.kind == "depth" else 0  # the axis along which the sensor looks
        for index, configuration in enumerate(configurations[:-1]):
            x, y = scenario.robot.T_map_link(sensor.frame, configuration)[:2, forward]
            off_axis = abs(math.remainder(headings[index] - math.atan2(y, x), math.tau))
            is_seen[index] |= off_axis <= sensor.fov / 2
    lengths = np.linalg.norm(steps_map, axis=1)
    return float(lengths.sum()), float(lengths[is_seen].sum())
