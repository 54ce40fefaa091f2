"""Pairs of settings that cannot work together, though each is within its range."""

from collections.abc import Mapping
from typing import Any

# A timeout, the rate of what it waits for, and what that is.
_TIMEOUTS = (
    ("hardware.heartbeat_timeout", "planner.rate", "of the planner's messages"),
    ("hardware.timeout", "planner.rate", "trajectories"),
    ("planner.pose_timeout", "localizer.max_rate", "poses"),
)
_ROUNDING = 0.01  # A period that is typed with few digits may fall short by this share.


def find_contradictions(values: Mapping[str, Any]) -> list[str]:
    """A sentence for each contradiction among all the settings, which have dotted names."""
    found = [
        f"{timeout} is {values[timeout]:g} s, but {rate} is {values[rate]:g} Hz, so the robot "
        f"would stop between any two {what}: raise one of them"
        for timeout, rate, what in _TIMEOUTS
        if values[timeout] * values[rate] < 1 - _ROUNDING
    ]
    fewest, most = values["localizer.min_points"], values["localizer.max_points"]
    if fewest > most:
        found.append(
            f"localizer.min_points is {fewest}, but localizer.max_points is {most}, "
            "so no reading could give a pose"
        )
    return found
