"""What every kind of recording offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from steap_ros.arrays import FloatArray
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.messages.readings import RangeReading, ReadingKind


@dataclass(frozen=True)
class Sensor:
    topic: str
    kind: ReadingKind
    frame: str
    count: int  # of readings


class Recording(ABC):
    """Readings stream from the disk, as often as they are asked for. Poses are known for the whole of it."""

    path: Path
    sensors: list[Sensor]
    notes: list[str]  # what was passed over or assumed, for the user to read
    frames: FrameTree
    fixed_frame: str | None  # the best frame that stands still; None without poses
    odom_frame: str | None  # None without odometry
    base_frame: str  # the robot's; for a free sensor, the topmost frame that moves with it

    def __len__(self) -> int:
        return sum(sensor.count for sensor in self.sensors)

    def lookup(self, target: str, source: str, stamp: float) -> FloatArray | None:
        """T_target_source, (4, 4), interpolated at `stamp`. None outside the recorded poses, and in their gaps."""
        return self.frames.lookup(target, source, stamp)

    @abstractmethod
    def readings(self, every: int = 1) -> Iterator[RangeReading]:
        """Each sensor's `every`-th reading, in recorded order."""

    @abstractmethod
    def why_no_poses(self) -> str:
        """What is missing, if there is no fixed frame."""
