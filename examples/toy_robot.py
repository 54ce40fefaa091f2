"""Stands in for your hardware: a rover in the hall, whose wheels slip a little."""

import numpy as np

PERIOD = 0.02  # seconds
ANGLES, REACH = np.linspace(-np.pi, np.pi, 360, endpoint=False), 10.0
_CORNERS = np.array([[-30.0, 0.0], [40.0, 4.0]])


class ToyRobot:
    def __init__(self, pose: list[float]) -> None:
        self.ticks, self.pose, self.odometry = 0, np.array(pose, dtype=float), np.zeros(3)
        self.rng = np.random.default_rng(0)

    @property
    def time(self) -> float:
        return self.ticks * PERIOD

    def drive(self, command: np.ndarray) -> None:
        """Let one period pass."""
        for pose, grip in ((self.pose, 0.98), (self.odometry, 1.0)):
            pose += (
                grip
                * PERIOD
                * np.array([command[0] * np.cos(pose[2]), command[0] * np.sin(pose[2]), command[2]])
            )
        self.ticks += 1

    def scan(self) -> np.ndarray:
        directions = np.column_stack(
            [np.cos(ANGLES + self.pose[2] + 1e-9), np.sin(ANGLES + self.pose[2] + 1e-9)]
        )
        to_walls = ((_CORNERS - self.pose[:2]) / directions[:, None]).max(axis=1)
        return to_walls.min(axis=1) + self.rng.normal(0, 0.01, len(ANGLES))
