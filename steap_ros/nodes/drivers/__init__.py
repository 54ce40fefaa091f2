"""How velocity commands reach a robot.

The setting `drivers.base: NAME` chooses the class `NameBase` in base_NAME.py, and `drivers.arm` likewise.
Start at `driver.py`. The shortest driver is `base_twist.py`.
"""

import importlib

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.robot.model import Robot


def driver_type(part: str, name: str) -> type[Driver]:
    """Raises `InputError` if something that the driver needs is not installed."""
    module = importlib.import_module(f"{__name__}.{part}_{name}")
    return getattr(module, f"{name}_{part}".title().replace("_", ""))


class Drivers:
    """The base's driver and the arm's. In a dry run they only listen."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        settings = node.settings.drivers
        self._dry_run = settings.dry_run
        self._arm = driver_type("arm", settings.arm)(node, robot) if robot.joint_names else None
        self._base = None if robot.is_fixed else driver_type("base", settings.base)(node, robot)
        self._drivers = [driver for driver in (self._base, self._arm) if driver]

    def has_base(self) -> bool:
        """Whether the base would obey, or the arm if the base is fixed."""
        return self._dry_run or all(driver.is_heard() for driver in self._drivers[:1])

    def has_arm(self) -> bool:
        """Whether the arm would."""
        return self._arm is not None and (self._dry_run or self._arm.is_heard())

    def problem(self) -> str | None:
        """A driver's fault, which means brake."""
        return (
            None
            if self._dry_run
            else next(filter(None, (driver.problem() for driver in self._drivers)), None)
        )

    def send(self, velocity: FloatArray) -> None:
        """(d,) the base's twist and the joints' speeds."""
        for driver, part in ((self._base, velocity[:3]), (self._arm, velocity[3:])):
            if driver and not self._dry_run:
                driver.send(part)

    def close(self) -> None:
        """Call once, after the last zeros."""
        for driver in reversed(self._drivers):
            driver.close()


def open_drivers(node: SteapNode, robot: Robot) -> Drivers:
    """Those that the node's settings choose."""
    drivers, settings = Drivers(node, robot), node.settings
    pace = (
        "a dry run: nothing is sent"
        if settings.drivers.dry_run
        else f"speed scale {settings.planner.speed_scale:g}"
    )
    node.get_logger().info(f"base: {settings.drivers.base}; arm: {settings.drivers.arm}; {pace}")
    return drivers
