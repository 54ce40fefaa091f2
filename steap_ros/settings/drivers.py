"""Settings that select the robot's drivers and name its topics."""

import re
from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from steap_ros.files import Schema, format_choices

TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_ADDRESS = re.compile(
    r"(?:ws://)?([A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:]+\])(?::(\d{1,5}))?/?", re.ASCII
)


def driver_names(part: str) -> list[str]:
    """List the drivers for `part`, base or arm. Each is a file nodes/drivers/PART_NAME.py."""
    files = (Path(__file__).parents[1] / "nodes" / "drivers").glob(f"{part}_*.py")
    return sorted(file.stem.partition("_")[2] for file in files)


class DriverSettings(Schema):
    base: str = Field(default="twist", description="Driver of the base: twist, mecanum or vector")
    arm: str = Field(
        default="velocity", description="Driver of the arm: velocity, trajectory or kinova"
    )
    base_topic: str = Field(
        default="", description="Topic for base commands; if empty, the driver's default"
    )
    arm_topic: str = Field(
        default="", description="Topic for arm commands; if empty, the driver's default"
    )
    odom_topic: str = Field(
        default="odom", description="Odometry topic, for the robot and mapping launches"
    )
    scan_topic: str = Field(
        default="scan", description="Laser scan topic, for the robot and mapping launches"
    )
    depth_topic: str = Field(
        default="depth/image_raw",
        description="Depth image topic, for the robot and mapping launches; "
        "camera_info is read from the same namespace",
    )
    address: str = Field(
        default="", description="Address of the Vector's rosbridge server, as HOST or HOST:PORT"
    )
    watchdog: bool = Field(
        default=True, description="Drive the Vector only while vector_watchdog.py is running on it"
    )
    move_torso: bool = Field(
        default=False, description="Move the Vector's torso to its locked height at startup"
    )
    dry_run: bool = Field(
        default=False, description="Plan and display, but send nothing to the robot"
    )

    @property
    def url(self) -> str:
        """The WebSocket URL of the rosbridge server, or an empty string if no address is set."""
        match = _ADDRESS.fullmatch(self.address)
        return f"ws://{match[1]}:{match[2] or 9090}" if match else ""

    @property
    def remappings(self) -> dict[str, str]:
        """Topic remappings from the nodes' names to the robot's, for those that differ."""
        names = {
            "odom": self.odom_topic,
            "scan": self.scan_topic,
            "depth/image_raw": self.depth_topic,
        }
        names["depth/camera_info"] = re.sub(r"\w+$", "camera_info", self.depth_topic)
        return {ours: theirs for ours, theirs in names.items() if ours != theirs}

    @field_validator("base", "arm")
    @classmethod
    def _is_driver(cls, name: str, info: ValidationInfo) -> str:
        if name not in (names := driver_names(str(info.field_name))):
            raise ValueError(format_choices(name, names))
        return name

    @field_validator("base_topic", "arm_topic", "odom_topic", "scan_topic", "depth_topic")
    @classmethod
    def _is_topic(cls, name: str, info: ValidationInfo) -> str:
        if name != cls.model_fields[str(info.field_name)].default and not (
            TOPIC.fullmatch(name) and len(name) < 200
        ):
            raise ValueError("a topic should be words of letters, digits and _, joined by /")
        return name

    @field_validator("address")
    @classmethod
    def _is_address(cls, text: str) -> str:
        if text and not ((match := _ADDRESS.fullmatch(text)) and 0 < int(match[2] or 1) < 2**16):
            raise ValueError("should be HOST, HOST:PORT or ws://HOST:PORT")
        return text
