"""Drivers, which carry velocity commands to a robot's base and arm.

The setting `drivers.base: NAME` chooses the class `NameBase` in base_NAME.py, and `drivers.arm`
chooses `NameArm` in arm_NAME.py. Start at `driver.py`. The shortest driver is `base_twist.py`.
"""

import importlib

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.robot.model import Robot


def load_driver_class(part: str, name: str) -> type[Driver]:
    """Import the class of the driver `name`, where `part` is "base" or "arm".

    Raises `InputError` if something that the driver needs is not installed.
    """
    module = importlib.import_module(f"{__name__}.{part}_{name}")
    class_name = f"{name}_{part}".title().replace("_", "")
    return getattr(module, class_name)


class Drivers:
    """The base's driver and the arm's, used as one. In a dry run they only pass on feedback."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        settings = node.settings.drivers
        self._dry_run = settings.dry_run
        self._arm = (
            load_driver_class("arm", settings.arm)(node, robot) if robot.joint_names else None
        )
        self._base = (
            None if robot.is_fixed else load_driver_class("base", settings.base)(node, robot)
        )
        self._drivers = [driver for driver in (self._base, self._arm) if driver]

    def has_base(self) -> bool:
        """Whether a command would reach the base. On a fixed base, the arm takes its place."""
        driver = self._base or self._arm
        return self._dry_run or driver is None or driver.is_heard()

    def has_arm(self) -> bool:
        """Whether the robot has an arm, and a command would reach it."""
        return self._arm is not None and (self._dry_run or self._arm.is_heard())

    def problem(self) -> str | None:
        """The first fault that a driver reports. While there is one, the robot must brake."""
        if self._dry_run:
            return None
        for driver in self._drivers:
            if problem := driver.problem():
                return problem
        return None

    def send(self, velocity: FloatArray) -> None:
        """Send the (dof,) velocity: the base's twist, followed by the joints' velocities."""
        if self._dry_run:
            return
        if self._base:
            self._base.send(velocity[:3])
        if self._arm:
            self._arm.send(velocity[3:])

    def close(self) -> None:
        """Release the hardware. Call this once, after the last zero command."""
        for driver in reversed(self._drivers):
            driver.close()


def open_drivers(node: SteapNode, robot: Robot) -> Drivers:
    """Open the drivers that the node's settings choose, and log that choice."""
    drivers = Drivers(node, robot)
    settings = node.settings
    if settings.drivers.dry_run:
        mode = "a dry run: nothing is sent"
    else:
        mode = f"speed scale {settings.planner.speed_scale:g}"
    node.get_logger().info(f"base: {settings.drivers.base}; arm: {settings.drivers.arm}; {mode}")
    return drivers
