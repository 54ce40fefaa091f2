"""What happened in a run, and the figures that sum it up.

Each row of a table is a time in seconds, then x, y and yaw, and then perhaps more.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.messages.outcome import Outcome
from steap_ros.simulation.referee import Referee, RefereeVerdict
from steap_ros.simulation.results.view_share import distance_in_view
from steap_ros.simulation.scenario import Scenario
from steap_ros.trajectory.trajectory import Trajectory

# The 95% quantile of the chi-squared distribution, by degrees of freedom.
_CHI_SQUARED_95 = {2: 5.991, 3: 7.815}
_PLAN_SAMPLING = 0.1  # seconds between the points of a planned path
_TIME_TOLERANCE = 1e-6  # seconds


class PoseErrors(NamedTuple):
    """How far each of N poses is from the truth. All three are (N,)."""

    times: FloatArray  # seconds
    position: FloatArray  # metres
    yaw: FloatArray  # radians


@dataclass(eq=False)
class Record:
    """A finished run."""

    scenario: Scenario
    seed: int
    verdict: RefereeVerdict
    truth: FloatArray  # (N, 1 + dof)
    estimate: FloatArray  # (N, 1 + dof) the smoothed past, at the times of the truth
    measurements: FloatArray  # (N, 4) the localizer's raw poses
    published: FloatArray  # (N, 13) the pose as it was known on the way, and its (3, 3) covariance
    planned: FloatArray  # (N, 2) the base's path in each goal's first plan
    timings: dict[str, float]  # as `Task.timings` gives them

    def errors(self, table: FloatArray) -> PoseErrors:
        """The errors of the poses in a table."""
        x, y, yaw = self._offsets_from_truth(table).T
        return PoseErrors(table[:, 0], np.hypot(x, y), np.abs(yaw))

    def coverage(self) -> dict[str, int]:
        """How many poses were published, and how many had the truth in their 95% region.

        That is counted for the position alone, and for the whole pose.
        """
        offsets = self._offsets_from_truth(self.published)
        covariances = self.published[:, 4:].reshape(-1, 3, 3)

        def count_inside(size: int) -> int:
            information = np.linalg.inv(covariances[:, :size, :size])
            part = offsets[:, :size]
            squared_mahalanobis = np.einsum("ni,nij,nj->n", part, information, part)
            return int((squared_mahalanobis <= _CHI_SQUARED_95[size]).sum())

        return {
            "published": len(offsets),
            "position_inside": count_inside(2),
            "pose_inside": count_inside(3),
        }

    def summary(self) -> dict[str, Any]:
        """The content of summary.json. A figure that could not be measured is None."""
        estimation_errors = self.errors(self.estimate)
        distance, in_view = distance_in_view(self.scenario, self.truth)
        return {
            "success": self.verdict.success,
            "reason": self.verdict.outcome.reason.value,
            "message": self.verdict.outcome.message,
            "goal_error_m": self.verdict.goal_error_m,
            "goal_error_rad": self.verdict.goal_error_rad,
            "joint_error_rad": self.verdict.joint_error_rad,
            "tilt_rad": self.verdict.tilt_rad,
            "estimation_rmse_m": _rms(estimation_errors.position),
            "estimation_rmse_rad": _rms(estimation_errors.yaw),
            "live_rmse_m": _rms(self.errors(self.published).position),
            "measurement_rmse_m": _rms(self.errors(self.measurements).position),
            "duration_s": float(self.truth[-1, 0] - self.truth[0, 0]),
            "distance_m": distance,
            "distance_in_view_m": in_view,
            "plan_ms": self.timings.get("plan_ms"),
            "step_ms": {name: self.timings.get(f"step_ms_{name}") for name in ("median", "p99")},
            "seed": self.seed,
        }

    def _offsets_from_truth(self, table: FloatArray) -> FloatArray:
        """The (N, 3) differences in x, y and yaw, in the map frame."""
        true_poses = _interpolate(table[:, 0], self.truth[:, 0], self.truth[:, 1:4])
        offsets = table[:, 1:4] - true_poses
        offsets[:, 2] = se2.wrap(offsets[:, 2])
        return offsets


class RunLog:
    """Collects the tables of a run while it goes on, and has the referee record from `time` on."""

    def __init__(self, scenario: Scenario, seed: int, referee: Referee, time: float = 0.0) -> None:
        self._scenario = scenario
        self._seed = seed
        self._referee = referee
        self._estimates = [np.empty((0, 1 + scenario.robot.dof))]
        self._measurements: list[FloatArray] = []
        self._published: list[FloatArray] = []
        referee.start_recording(time)

    def add_estimates(self, times: FloatArray, states: FloatArray) -> None:
        """Add the final estimates at (N,) times. Each state begins with a configuration."""
        self._estimates.append(np.column_stack([times, states[:, : self._scenario.robot.dof]]))

    def add_measurement(self, time: float, T_map_base: FloatArray) -> None:
        """Add a (3,) pose from the localizer."""
        self._measurements.append(np.append(time, T_map_base))

    def add_published(self, time: float, T_map_base: FloatArray, covariance: FloatArray) -> None:
        """Add a (3,) pose that the planner published, with its (3, 3) covariance."""
        self._published.append(np.concatenate([[time], T_map_base, covariance.ravel()]))

    def finish(self, claim: Outcome, planned: FloatArray, timings: dict[str, float]) -> Record:
        """The record, with the referee's verdict on the planner's `claim`. `planned` is (N, 2)."""
        truth = self._referee.truth
        return Record(
            scenario=self._scenario,
            seed=self._seed,
            verdict=self._referee.evaluate(claim),
            truth=truth,
            estimate=self._resampled_estimates(truth),
            measurements=np.reshape(self._measurements, (-1, 4)),
            published=np.reshape(self._published, (-1, 13)),
            planned=planned,
            timings=timings,
        )

    def _resampled_estimates(self, truth: FloatArray) -> FloatArray:
        """The estimates at those times of the truth that they span, with yaw unwrapped like it."""
        estimates = np.vstack(self._estimates)
        if not len(estimates):
            return estimates
        estimates[:, 3] = np.unwrap([truth[0, 3], *estimates[:, 3]])[1:]
        times = estimates[:, 0]
        true_times = truth[:, 0]
        first = times[0] - _TIME_TOLERANCE
        last = times[-1] + _TIME_TOLERANCE
        is_spanned = (true_times >= first) & (true_times <= last)
        return _interpolate(true_times[is_spanned], times, estimates)


def first_plans_path(plans: Sequence[Trajectory]) -> FloatArray:
    """The base's (N, 2) path along the plans, one after another."""
    paths = [
        plan.at(np.arange(0, plan.duration + _PLAN_SAMPLING, _PLAN_SAMPLING))[:, :2]
        for plan in plans
    ]
    return np.vstack([np.empty((0, 2)), *paths])


def _interpolate(times: FloatArray, row_times: FloatArray, rows: FloatArray) -> FloatArray:
    """Interpolate each column of `rows` linearly at other times."""
    return np.column_stack([np.interp(times, row_times, column) for column in rows.T])


def _rms(values: FloatArray) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
