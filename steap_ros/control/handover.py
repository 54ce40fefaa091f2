"""When an inactive hardware node may fall silent, and leave the robot to other programs."""

import math

from steap_ros.control.tracker import TrajectoryTracker
from steap_ros.estimation.stillness import is_still
from steap_ros.sensors.signal_fit import SignalFit


class Handover:
    """It is complete once `min_zeros` zero commands have been sent, and the robot stands.

    Standing has to be measured, so without odometry or joint states it is never complete.
    """

    def __init__(self, tracker: TrajectoryTracker, min_zeros: int) -> None:
        self.is_complete = False
        self._tracker = tracker
        has_joints = len(tracker.velocity) > 3
        histories = [tracker.odometry, tracker.joints] if has_joints else [tracker.odometry]
        self._fits = [SignalFit(history) for history in histories]
        self._min_zeros = min_zeros
        self._zeros = 0
        self._driven_until = math.inf

    def update(self, now: float, is_wanted: bool) -> None:
        """Call this after each command. Whatever moves the robot afterwards does not undo it."""
        if not is_wanted or self._tracker.velocity.any():
            self.is_complete = False
            self._zeros = 0
            self._driven_until = math.inf
        elif not self.is_complete:
            self._zeros += 1
            self._driven_until = min(self._driven_until, now)
            has_enough_zeros = self._zeros > self._min_zeros
            self.is_complete = has_enough_zeros and is_still(self._fits, self._driven_until)
