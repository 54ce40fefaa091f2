"""Which drivers reach the robot, and where its topics are."""

import re
from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from steap_ros.files import Model, choices

TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_ADDRESS = re.compile(
    r"(?:ws://)?([A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:]+\])(?::(\d{1,5}))?/?", re.ASCII
)


def driver_names(part: str) -> list[str]:
    """Each file nodes/drivers/PART_NAME.py is a driver for the `base` or the `arm`."""
    files = (Path(__file__).parents[1] / "nodes" / "drivers").glob(f"{part}_*.py")
    return sorted(file.stem.partition("_")[2] for file in files)


class DriverSettings(Model):
    base: str = Field(default="twist", description="The base's driver: twist, mecanum or vector")
    arm: str = Field(
        default="velocity", description="The arm's driver: velocity, trajectory or kinova"
    )
    base_topic: str = Field(
        default="", description="For the base's commands. If empty: the driver's usual one"
    )
    arm_topic: str = Field(default="", description="The same for the arm's")
    odom_topic: str = Field(
        default="odom", description="What the robot and mapping launches read as odom"
    )
    scan_topic: str = Field(default="scan", description="The same for scan")
    depth_topic: str = Field(
        default="depth/image_raw", description="The same for depth; camera_info is beside it"
    )
    address: str = Field(default="", description="The Vector's rosbridge server: HOST or HOST:PORT")
    watchdog: bool = Field(
        default=True, description="Drive the Vector only while vector_watchdog.py runs on it"
    )
    move_torso: bool = Field(
        default=False, description="At the start, send the Vector's torso to its locked height"
    )
    dry_run: bool = Field(default=False, description="Plan and show, but send the robot nothing")

    @property
    def url(self) -> str:
        """The address in full, if there is one."""
        match = _ADDRESS.fullmatch(self.address)
        return f"ws://{match[1]}:{match[2] or 9090}" if match else ""

    @property
    def remappings(self) -> dict[str, str]:
        """From the names that the nodes use to the robot's, where they differ."""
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
            raise ValueError(choices(name, names))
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
