"""What happened in a run, and the figures that sum it up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.messages.outcome import Outcome
from steap_ros.simulation.referee import Referee, RefereeVerdict
from steap_ros.simulation.scenario import Scenario
from steap_ros.trajectory.trajectory import Trajectory


@dataclass(eq=False)
class Record:
    """Tables hold a time in seconds and then a configuration, or only its pose, in each row."""

    scenario: Scenario
    seed: int
    verdict: RefereeVerdict
    truth: FloatArray
    estimate: FloatArray
    measurements: FloatArray  # the localizer's raw poses
    published: FloatArray  # the pose as it was known at each step on the way, and its 9 covariances
    planned: FloatArray  # (N, 2) the base's path in the first plan
    timings: dict[str, float]  # as `Task.timings` gives them

    def errors(self, table: FloatArray) -> FloatArray:
        """(N, 3) for the rows of a table: the time, and how far it is from the truth in metres and radians."""
        x, y, yaw = self._offsets(table).T
        return np.column_stack([table[:, 0], np.hypot(x, y), np.abs(yaw)])

    def coverage(self) -> dict[str, int]:
        """How many poses were published, and for how many the truth was in the 95% region of position, and of pose."""
        errors, covariances = self._offsets(self.published), self.published[:, 4:].reshape(-1, 3, 3)

        def inside(n: int, chi_squared: float) -> int:
            information = np.linalg.inv(covariances[:, :n, :n])
            return int(
                (
                    np.einsum("ni,nij,nj->n", errors[:, :n], information, errors[:, :n])
                    <= chi_squared
                ).sum()
            )

        return {
            "published": len(errors),
            "position_inside": inside(2, 5.991),
            "pose_inside": inside(3, 7.815),
        }

    def _offsets(self, table: FloatArray) -> FloatArray:
        truth = np.column_stack(
            [np.interp(table[:, 0], self.truth[:, 0], self.truth[:, k]) for k in (1, 2, 3)]
        )
        offsets = table[:, 1:4] - truth
        offsets[:, 2] = se2.wrap(offsets[:, 2])
        return offsets

    def summary(self) -> dict[str, Any]:
        """The content of summary.json. A figure that could not be measured is None."""

        def rmse(table: FloatArray, column: int) -> float | None:
            return (
                float(np.sqrt(np.mean(self.errors(table)[:, column] ** 2))) if len(table) else None
            )

        return {
            "success": self.verdict.success,
            "reason": self.verdict.outcome.reason.value,
            "message": self.verdict.outcome.message,
            "goal_error_m": self.verdict.goal_error_m,
            "goal_error_rad": self.verdict.goal_error_rad,
            "joint_error_rad": self.verdict.joint_error_rad,
            "tilt_rad": self.verdict.tilt_rad,
            "estimation_rmse_m": rmse(self.estimate, 1),
            "estimation_rmse_rad": rmse(self.estimate, 2),
            "live_rmse_m": rmse(self.published, 1),
            "measurement_rmse_m": rmse(self.measurements, 1),
            "duration_s": float(self.truth[-1, 0] - self.truth[0, 0]),
            "plan_ms": self.timings.get("plan_ms"),
            "step_ms": {name: self.timings.get(f"step_ms_{name}") for name in ("median", "p99")},
            "seed": self.seed,
        }


class Trail:
    """Collects a run's tables while it goes on."""

    def __init__(self, scenario: Scenario, seed: int, referee: Referee, time: float = 0.0) -> None:
        self._scenario, self._seed, self._referee = scenario, seed, referee
        self._estimates = [np.empty((0, 1 + scenario.robot.dof))]
        self._measurements: list[FloatArray] = []
        self._published: list[FloatArray] = []
        referee.start_recording(time)

    def add_estimates(self, times: FloatArray, states: FloatArray) -> None:
        self._estimates.append(np.column_stack([times, states[:, : self._scenario.robot.dof]]))

    def add_measurement(self, time: float, T_map_base: FloatArray) -> None:
        self._measurements.append(np.append(time, T_map_base))

    def add_published(self, time: float, T_map_base: FloatArray, covariance: FloatArray) -> None:
        self._published.append(np.concatenate([[time], T_map_base, covariance.ravel()]))

    def record(
        self, claim: Outcome, plans: Sequence[Trajectory] | FloatArray, timings: dict[str, float]
    ) -> Record:
        """With the referee's ruling on `claim`. `plans` are each goal's first, or only their (N, 2) path."""
        if not isinstance(plans, np.ndarray):
            plans = np.vstack(
                [
                    np.empty((0, 2)),
                    *(p.at(np.arange(0, p.duration + 0.1, 0.1))[:, :2] for p in plans),
                ]
            )
        truth, estimates = self._referee.truth, np.vstack(self._estimates)
        if len(estimates):
            estimates[:, 3] = np.unwrap([truth[0, 3], *estimates[:, 3]])[1:]
            times = truth[
                (truth[:, 0] >= estimates[0, 0] - 1e-6) & (truth[:, 0] <= estimates[-1, 0] + 1e-6),
                0,
            ]
            estimates = np.column_stack(
                [np.interp(times, estimates[:, 0], column) for column in estimates.T]
            )
        tables = (
            estimates,
            np.reshape(self._measurements, (-1, 4)),
            np.reshape(self._published, (-1, 13)),
        )
        return Record(
            self._scenario, self._seed, self._referee.rule(claim), truth, *tables, plans, timings
        )
