"""The interface that bags and TUM folders share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from steap_ros.arrays import FloatArray
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.messages.readings import RangeReading, ReadingKind
from steap_ros.sensors.deskew import deskewed_along


@dataclass(frozen=True)
class RecordedSensor:
    """One topic of range readings in a recording."""

    topic: str
    kind: ReadingKind
    frame: str
    count: int  # of readings


class Recording(ABC):
    """Range readings and poses on disk.

    The poses are loaded for the whole recording at once. The readings are streamed, as often as
    they are asked for. Its length is the number of readings.
    """

    path: Path
    sensors: list[RecordedSensor]
    notes: list[str]  # what was skipped or assumed, for the user to read
    frames: FrameTree
    fixed_frame: str | None  # the best frame that stands still; None without poses
    odom_frame: str | None  # None without odometry
    base_frame: str  # the robot's; for a hand-held sensor, the topmost frame that moves with it

    def __len__(self) -> int:
        return sum(sensor.count for sensor in self.sensors)

    def lookup(self, target: str, source: str, stamp: float) -> FloatArray | None:
        """The (4, 4) T_target_source, interpolated at `stamp`.

        It is None before and after the recorded poses, and in their gaps.
        """
        return self.frames.lookup(target, source, stamp)

    def deskewed(self, reading: RangeReading) -> RangeReading:
        """The reading without its sensor's motion during the sweep, as far as the poses show it.

        Odometry is preferred, because a pose on a map may jump.
        """
        still_frame = self.odom_frame or self.fixed_frame
        if still_frame is None:
            return reading
        return deskewed_along(reading, partial(self.lookup, still_frame, reading.frame))

    def damage(self) -> list[str]:
        """A sentence for each part of the files that has turned out to be unreadable."""
        return []

    def count_lost(self, topic: str) -> int:
        """How many of a topic's readings have turned out to be missing from the files."""
        return 0

    @abstractmethod
    def readings(self, every: int = 1) -> Iterator[RangeReading]:
        """Yield every `every`-th reading of each sensor, in recorded order and with its topic."""

    @abstractmethod
    def why_no_poses(self) -> str:
        """Tell the user what is missing, if there is no fixed frame."""
