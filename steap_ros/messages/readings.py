"""What the robot reports: odometry, joint states and range readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

from steap_ros.arrays import FloatArray
from steap_ros.messages.rays import Rays, depth_stride

ReadingKind = Literal["scan", "depth", "cloud"]


@dataclass(frozen=True, eq=False)
class Odometry:
    stamp: float
    T_odom_base: FloatArray  # (3,)


@dataclass(frozen=True, eq=False)
class JointStates:
    """Any of the robot's joints, in any order."""

    stamp: float
    names: Sequence[str]
    positions: Sequence[float]


@dataclass(frozen=True, eq=False)
class RangeReading:
    """A scan, a depth image or a cloud. It is decoded only for a core that wants it."""

    stamp: float
    frame: str
    kind: ReadingKind
    rays: Callable[
        [int | None], Rays
    ]  # It takes the most columns to keep of an image, or None for all.

    @property
    def is_scan(self) -> bool:
        return self.kind == "scan"

    @property
    def sensor(self) -> tuple[str, str]:
        """What tells its sensor from the robot's others."""
        return self.frame, self.kind

    @classmethod
    def of_scan(cls, stamp: float, frame: str, rays: Rays) -> "RangeReading":
        return cls(stamp, frame, "scan", lambda columns: rays)

    @classmethod
    def of_depth(
        cls,
        stamp: float,
        frame: str,
        depth: FloatArray,
        intrinsics: tuple[float, float, float, float],
    ) -> "RangeReading":
        """From (height, width) metres along the optical z, and (fx, fy, cx, cy)."""

        @cache
        def thinned(stride: int) -> Rays:
            return Rays.from_depth(depth, intrinsics, stride)

        return cls(
            stamp, frame, "depth", lambda columns: thinned(depth_stride(depth.shape[1], columns))
        )
