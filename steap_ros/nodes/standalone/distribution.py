"""What differs between ROS distributions, found out without importing rclpy."""

import importlib.util
import os
from pathlib import Path

_DISCOVERY_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_LOCAL_RANGES = ("LOCALHOST", "OFF")


def is_humble() -> bool:
    """Whether rclpy is Humble's, or older. `ROS_DISTRO` is not set by every installation."""
    spec = importlib.util.find_spec("rclpy")
    if spec is None or spec.origin is None:
        return False
    return not Path(spec.origin).with_name("event_handler.py").exists()


def local_discovery() -> dict[str, str]:
    """The environment that keeps a simulation's commands from the robots on the network.

    A user who wants otherwise sets a wider discovery range. A value that a distribution's setup
    script sets for everyone expresses no wish: that is the range SUBNET, and on Humble, which
    ignores the range, `ROS_LOCALHOST_ONLY` of 0.
    """
    discovery_range = os.environ.get(_DISCOVERY_RANGE) or "LOCALHOST"
    if discovery_range == "SUBNET" and os.environ.get("ROS_DISTRO") and not is_humble():
        discovery_range = "LOCALHOST"
    environment = {_DISCOVERY_RANGE: discovery_range}
    if is_humble() and discovery_range in _LOCAL_RANGES:
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment
