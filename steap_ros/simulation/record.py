"""What happened in a run, and the figures that sum it up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from steap_ros.compiled import Array
from steap_ros.simulation.referee import Ruling
from steap_ros.simulation.scenario import Scenario


@dataclass(eq=False)
class Record:
    """Tables hold a time in seconds and then a configuration, or only its pose, in each row."""

    scenario: Scenario
    seed: int
    ruling: Ruling
    truth: Array
    estimate: Array
    measurements: Array  # the localizer's raw poses
    planned: Array  # (N, 2) the base's path in the first plan
    timings: dict[str, float]  # as `Task.timings` gives them

    def errors(self, table: Array) -> Array:
        """(N, 3) for the rows of a table: the time, and how far it is from the truth in metres and radians."""
        truth = np.column_stack([np.interp(table[:, 0], self.truth[:, 0], self.truth[:, k]) for k in (1, 2, 3)])
        error = table[:, 1:4] - truth
        return np.column_stack([table[:, 0], np.hypot(*error[:, :2].T), np.abs(np.angle(np.exp(1j * error[:, 2])))])

    def summary(self) -> dict[str, Any]:
        """The content of summary.json. A figure that could not be measured is None."""

        def rmse(table: Array, column: int) -> float | None:
            return float(np.sqrt(np.mean(self.errors(table)[:, column] ** 2))) if len(table) else None

        return {
            "success": self.ruling.success,
            "reason": self.ruling.outcome.reason.value,
            "message": self.ruling.outcome.message,
            "goal_error_m": self.ruling.goal_error_m,
            "goal_error_rad": self.ruling.goal_error_rad,
            "joint_error_rad": self.ruling.joint_error_rad,
            "estimation_rmse_m": rmse(self.estimate, 1),
            "estimation_rmse_rad": rmse(self.estimate, 2),
            "measurement_rmse_m": rmse(self.measurements, 1),
            "duration_s": float(self.truth[-1, 0] - self.truth[0, 0]),
            "plan_ms": self.timings.get("plan_ms"),
            "step_ms": {name: self.timings.get(f"step_ms_{name}") for name in ("median", "p99")},
            "seed": self.seed,
        }


def upsample(table: Array, times: Array) -> Array:
    """A table whose angles are continuous, at those of `times` that it spans."""
    if not len(table):
        return table
    times = times[(times >= table[0, 0] - 1e-9) & (times <= table[-1, 0] + 1e-9)]
    return np.column_stack([np.interp(times, table[:, 0], column) for column in table.T])
