"""What the robot reports: odometry, joint states and range readings.

A `RangeReading` is the same type whether it comes from a ROS topic, a recording or a simulator.
It holds a `Scan`, a `DepthImage` or a `Cloud`, and `RangeReading.rays` turns any of them into the
`Rays` that mapping, localization and the stop zone work on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.errors import InputError
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.rays import Rays

ReadingKind = Literal["scan", "depth", "cloud"]

MILLIMETRES_PER_METRE = 1000.0  # Integer depth is in millimetres, by REP 118.
_IMAGE_ASPECT = 3 / 4  # rows for each column
_SATURATED_DEPTH = 65535  # Some cameras give this integer where they have no depth.
# The most that one reading may hold, and the word for that.
_MAX_SIZES = {
    "scan": (100_000, "beams"),
    "depth": (20_000_000, "pixels"),
    "cloud": (20_000_000, "points"),
}


def check_reading_size(kind: ReadingKind, size: int) -> None:
    """Raise `InputError` if a reading has too many beams, pixels or points."""
    limit, unit = _MAX_SIZES[kind]
    if size > limit:
        raise InputError(f"the reading has {size:,} {unit}, and the limit is {limit:,}")


@dataclass(frozen=True, eq=False)
class Odometry:
    """The base's pose by its wheels."""

    stamp: float
    T_odom_base: FloatArray  # (3,) x, y and yaw


@dataclass(frozen=True, eq=False)
class JointStates:
    """The positions of any of the robot's joints, in any order."""

    stamp: float
    names: Sequence[str]
    positions: Sequence[float]  # metres or radians


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep of a planar laser about the z axis of its frame."""

    kind: ClassVar[ReadingKind] = "scan"

    ranges: NDArray[np.floating]  # (N,) metres; inf is too far and -inf too near, as in REP 117
    angles: FloatArray  # (N,) radians
    range_min: float  # metres
    range_max: float  # metres
    time_increment: float = 0.0  # seconds between beams; the first is at the reading's stamp

    @property
    def sweep_time(self) -> float:
        """The seconds from the first beam to the last. Negative if the first is the newest."""
        return self.time_increment * max(len(self.ranges) - 1, 0)

    def rays(self, columns: int | None = None) -> Rays:
        """The valid beams. A scan is never subsampled, so `columns` has no effect."""
        return self._rays

    @cached_property
    def _rays(self) -> Rays:
        return Rays.from_scan(self.ranges, self.angles, self.range_min, self.range_max)


@dataclass(frozen=True, eq=False)
class DepthImage:
    """Depths along the z axis of a camera's optical frame."""

    kind: ClassVar[ReadingKind] = "depth"

    pixels: NDArray[np.number]  # (height, width); floats are metres
    intrinsics: Intrinsics
    depth_scale: float = MILLIMETRES_PER_METRE  # the units in a metre, if the pixels are integers
    # Cores that run in one process get the same image, and so share the work.
    _rays_by_stride: dict[int, Rays] = field(default_factory=dict, init=False, repr=False)

    def rays(self, columns: int | None = None) -> Rays:
        """The valid pixels, subsampled evenly in both directions to at most `columns` columns."""
        width = self.pixels.shape[1]
        stride = 1 + (width - 1) // columns if columns else 1
        if stride not in self._rays_by_stride:
            intrinsics = self.intrinsics.subsampled(stride)
            self._rays_by_stride[stride] = Rays.from_depth(self._metres(stride), intrinsics)
        return self._rays_by_stride[stride]

    def _metres(self, stride: int) -> NDArray[np.floating]:
        depth = self.pixels[::stride, ::stride]
        if depth.dtype.kind != "f":
            depth = np.where(depth == _SATURATED_DEPTH, 0, depth) / self.depth_scale
        # A message's buffer may be read-only or unaligned, and Numba would compile anew for that.
        return np.require(depth, np.float32, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE"])


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points in the frame of the sensor that saw them."""

    kind: ClassVar[ReadingKind] = "cloud"

    points: NDArray[np.floating]  # (N, 3) metres

    def rays(self, columns: int | None = None) -> Rays:
        """A ray to each valid point, of about as many as an image with `columns` columns has.

        The sample is random, because a stride could miss whole rings of a lidar.
        """
        count = int(_IMAGE_ASPECT * columns**2) if columns else len(self.points)
        if len(self.points) <= count:
            return Rays.from_points(self.points)
        return Rays.from_points(self.points[_random_indices(len(self.points), count)])


@lru_cache(maxsize=8)
def _random_indices(total: int, count: int) -> IntArray:
    """One index from each of `count` equal runs of `range(total)`."""
    offsets = np.random.default_rng(0).random(count)
    return ((np.arange(count) + offsets) * (total / count)).astype(np.int64).clip(max=total - 1)


RangeData = Scan | DepthImage | Cloud


class SensorKey(NamedTuple):
    """What tells one sensor from the robot's others."""

    frame: str
    kind: ReadingKind
    topic: str = ""

    def __str__(self) -> str:
        return f"{self.kind} of '{self.frame}'" + (f" on {self.topic}" if self.topic else "")


class Mount(NamedTuple):
    """Where a sensor is whose frame is not in the URDF."""

    link: str
    T_link_sensor: FloatArray  # (4, 4)


@dataclass(frozen=True, eq=False)
class RangeReading:
    """What one range sensor measured at one time.

    The data is behind `decode`, so that a node pays nothing for a message that its core skips.
    `decode` raises `InputError` for a malformed message, and so do `rays` and `values`.
    """

    stamp: float
    frame: str
    kind: ReadingKind
    decode: Callable[[], RangeData | Rays]
    topic: str = ""  # that it came on, in ROS or in a recording
    mount: Mount | None = None  # if its frame is known only from tf

    @classmethod
    def of(cls, stamp: float, frame: str, data: RangeData, topic: str = "") -> "RangeReading":
        """A reading of data that is decoded already."""
        return cls(stamp, frame, data.kind, lambda: data, topic)

    @classmethod
    def of_scan(cls, stamp: float, frame: str, rays: Rays) -> "RangeReading":
        """A reading of a scan that has been turned into rays already."""
        return cls(stamp, frame, "scan", lambda: rays)

    @classmethod
    def of_depth(
        cls, stamp: float, frame: str, depth: NDArray[np.floating], intrinsics: Sequence[float]
    ) -> "RangeReading":
        """A reading of (height, width) depths in metres, by a camera with (fx, fy, cx, cy)."""
        return cls.of(stamp, frame, DepthImage(depth, Intrinsics(*intrinsics)))

    @property
    def is_scan(self) -> bool:
        return self.kind == "scan"

    @property
    def sensor(self) -> SensorKey:
        return SensorKey(self.frame, self.kind, self.topic)

    @property
    def values(self) -> NDArray[np.number]:
        """The measured numbers: a scan's ranges, an image's pixels or a cloud's points."""
        data = self.decode()
        if isinstance(data, DepthImage):
            return data.pixels
        return data.points if isinstance(data, Cloud) else data.ranges

    def rays(self, columns: int | None = None) -> Rays:
        """The rays in the sensor's frame. An image or a cloud is subsampled to `columns`."""
        data = self.decode()
        return data if isinstance(data, Rays) else data.rays(columns)
