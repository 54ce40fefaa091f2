"""The base drives in a direction that its sensors cover. Any other motion is short and slow.

Seeds, plans and the real robot each get a larger share of the view.
"""

import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.collision.validation import Fault, Samples
from steap_ros.factors.intervals import Factor
from steap_ros.factors.unseen_motion import UnseenMotion
from steap_ros.geometry import se2
from steap_ros.planning.constraints.constraint import Constraint, CostContext
from steap_ros.robot.model import Robot
from steap_ros.robot.view import DIRECTION_COUNT, DIRECTIONS, MAX_UNSEEN_TRAVEL, UNSEEN_SPEED, View
from steap_ros.trajectory.trajectory import Trajectory

PARKING_DISTANCE = MAX_UNSEEN_TRAVEL / 4  # metres out of view that are not worth turning for
SECONDS_PER_UNSEEN_METRE = 8 / UNSEEN_SPEED  # what such motion counts as, when ways are compared

_PLANNED_SPEED = 0.8 * UNSEEN_SPEED
_PARKING_RADIUS = 0.7 * MAX_UNSEEN_TRAVEL
_SIGMA = 0.008  # m/s
_PARKING_SIGMA = 0.2  # m/s
_SPEED_SIGMA = 0.004  # m/s
# What plans leave free at each edge of a sector: a share of its half width, within these bounds.
_MARGIN_SHARE = 0.125
_MARGIN_BOUNDS = math.radians(6), math.radians(15)
_SAMPLE_PERIOD = 0.05  # seconds


class InViewConstraint(Constraint):
    """It has no mask, since a seed may leave the view if it must. Steering keeps seeds in view."""

    def __init__(self, view: View, is_differential: bool) -> None:
        self._view = view
        self._is_differential = is_differential
        centres, half_widths = _sectors(view).T
        margins = np.clip(_MARGIN_SHARE * half_widths, *_MARGIN_BOUNDS)
        # (K, 2) each: the centre and the half width of each sector, in radians
        self._plan_sectors = np.column_stack([centres, np.maximum(half_widths - margins, 0)])
        self.seed_sectors = np.column_stack([centres, np.maximum(half_widths - 2 * margins, 0)])

    @classmethod
    def of(cls, robot: Robot) -> "InViewConstraint | None":
        """None if the robot sees wherever it can drive, or if its view is not known."""
        view = robot.view
        if view is None or robot.is_fixed:
            return None
        if robot.is_differential:  # All that matters is whether it sees ahead, and behind.
            ahead, behind = view.covers(np.array([[1.0, 0.0], [-1.0, 0.0]]))
            view = View(np.where(View.sector(0, math.pi / 2).is_seen, ahead, behind))
        return None if view.is_all_round else cls(view, robot.is_differential)

    def cost(self, context: CostContext) -> Factor:
        speed_sigma = _SPEED_SIGMA / context.stiffness
        sigma = _PARKING_SIGMA if self._is_parking(context.plan) else _SIGMA
        return UnseenMotion(self._plan_sectors, sigma, _PLANNED_SPEED, speed_sigma)

    def check(self, samples: Samples) -> Fault | None:
        """A robot that is in motion has until the next state to bring its velocity into view."""
        trajectory = samples.trajectory
        is_moving = np.abs(trajectory.velocities[0, :2]).max() > _SPEED_SIGMA
        times = samples.times[samples.times >= trajectory.times[int(is_moving)]]
        velocities = trajectory.at(times)[:, trajectory.dof :]
        speed = float(self._unseen_lengths(velocities[:, :2]).max(initial=0))
        if speed > UNSEEN_SPEED:
            message = f"the base would drive at {speed:.2f} m/s where no sensor looks"
            return Fault(message, speed / UNSEEN_SPEED)
        return None

    def mask(self, path: FloatArray, times: FloatArray | None, padding: float) -> BoolArray:
        return np.ones(len(path), dtype=bool)

    def unseen_steps(self, path: FloatArray) -> FloatArray:
        """(M - 1,) metres that the base drives out of view in each step of a dense (M, d) path."""
        return self._unseen_lengths(se2.between(path[:-1, :3], path[1:, :3])[:, :2])

    def unseen_travel(self, trajectory: Trajectory) -> float:
        """The metres that the base drives out of view, less what it may in order to park."""
        times = np.arange(trajectory.times[0], trajectory.times[-1], _SAMPLE_PERIOD)
        velocities = trajectory.at(times)[:, trajectory.dof :]
        travel = float(self._unseen_lengths(velocities[:, :2]).sum() * _SAMPLE_PERIOD)
        is_parking = self._is_parking(trajectory)
        return max(travel - _PARKING_RADIUS / 2 * is_parking, 0.0)

    def share_of_speed(self, velocities_base: FloatArray) -> float:
        """The fastest of (M, 2) velocities that is out of view, as a share of the limit."""
        return float(self._unseen_lengths(velocities_base).max()) / _PLANNED_SPEED

    def slowed(self, path: FloatArray, speeds: FloatArray) -> FloatArray:
        """The (M, d) speed limits along a dense (M, d) path, lowered where it is out of view."""
        steps = se2.between(path[:-1, :3], path[1:, :3])[:, :2]
        lengths = self._unseen_lengths(steps)
        unseen = np.flatnonzero(lengths > 1e-9)
        limits = _PLANNED_SPEED * np.abs(steps[unseen]).max(axis=1) / lengths[unseen]
        speeds = speeds.copy()
        speeds[unseen + 1, :2] = np.minimum(speeds[unseen + 1, :2], limits[:, None])
        return speeds

    def _is_parking(self, plan: Trajectory) -> bool:
        """Whether a differential drive starts so near its goal that it may go to and fro.

        It has no other way to make up for an error to the side.
        """
        is_near = math.dist(*plan.states[[0, -1], :2]) < _PARKING_RADIUS
        turns_round = np.ptp(plan.states[:, 2]) > math.pi / 2
        return self._is_differential and is_near and not turns_round

    def _unseen_lengths(self, vectors_base: FloatArray) -> FloatArray:
        """(M,) the length of each of (M, 2) vectors, or 0 if it points into the view."""
        return np.where(self._view.covers(vectors_base), 0.0, np.hypot(*vectors_base.T))


def _sectors(view: View) -> FloatArray:
    """(K, 2) the centre and the half width of each run of directions in a view that has a gap."""
    firsts = np.flatnonzero(view.is_seen & ~np.roll(view.is_seen, 1))
    counts = np.array([np.roll(view.is_seen, -first).argmin() for first in firsts])
    half_widths = (counts - 1) * math.pi / DIRECTION_COUNT
    return np.column_stack([se2.wrap(DIRECTIONS[firsts] + half_widths), half_widths])
