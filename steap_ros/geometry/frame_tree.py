"""Frames that move relative to their parents, as /tf describes them."""

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3

_SAME_STAMP = 1e-6  # seconds; a float holds a date to about a quarter of this


class _Link(NamedTuple):
    parent: str
    stamps: Any  # ascending; inf alone for a link that holds for all time
    poses: Any  # T_parent_child at each
    gaps: FloatArray | None = None  # whether the motion from each stamp to the next is unknown

    def at(self, stamp: float) -> FloatArray | None:
        after = bisect.bisect_left(self.stamps, stamp - _SAME_STAMP)
        if after == len(self.stamps):
            return None
        end = self.stamps[after]
        if end <= stamp + _SAME_STAMP or end == math.inf:
            return self.poses[after]
        if after == 0 or (self.gaps is not None and self.gaps[after - 1]):
            return None
        start = self.stamps[after - 1]
        return se3.interpolate(
            self.poses[after - 1], self.poses[after], (stamp - start) / (end - start)
        )


class FrameTree:
    """Keeps `span` seconds of each frame's pose in its parent. It never extrapolates."""

    def __init__(self, span: float = 10.0) -> None:
        self._span = span
        self._links: dict[str, _Link] = {}

    def add(self, parent: str, child: str, T_parent_child: FloatArray, stamp: float | None) -> None:
        """Record a (4, 4) transform. Without a stamp it holds for all time."""
        if stamp is None or not self.moves(child) or self._links[child].parent != parent:
            self._links[child] = _Link(
                parent, [math.inf if stamp is None else stamp], [T_parent_child]
            )
            return
        _, stamps, poses, _ = self._links[child]
        index = bisect.bisect(stamps, stamp)
        stamps.insert(index, stamp)
        poses.insert(index, T_parent_child)
        old = bisect.bisect_left(stamps, stamps[-1] - self._span)
        del stamps[:old], poses[:old]

    def set_track(
        self,
        parent: str,
        child: str,
        stamps: FloatArray,
        T_parent_child: FloatArray,
        gaps: FloatArray,
    ) -> None:
        """A frame's whole history: (N,) ascending stamps, (N, 4, 4) poses, and (N - 1,) steps not to interpolate."""
        self._links[child] = _Link(parent, stamps, T_parent_child, gaps)

    def names(self) -> list[str]:
        """The frames that have a parent."""
        return sorted(self._links)

    def moves(self, frame: str) -> bool:
        """Whether the frame's pose in its parent depends on time."""
        return frame in self._links and self._links[frame].stamps[0] != math.inf

    def chain(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def lookup(self, target: str, source: str, stamp: float) -> FloatArray | None:
        """T_target_source at `stamp`, or None if that is not known."""
        above_target, above_source = self.chain(target), self.chain(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            return None
        T_common_source = self._along(above_source[: above_source.index(common)], stamp)
        if common == target or T_common_source is None:
            return T_common_source
        T_common_target = self._along(above_target[: above_target.index(common)], stamp)
        return None if T_common_target is None else np.linalg.inv(T_common_target) @ T_common_source

    def _along(self, frames: list[str], stamp: float) -> FloatArray | None:
        T = np.eye(4)
        for frame in frames:
            if (T_parent_frame := self._links[frame].at(stamp)) is None:
                return None
            T = T_parent_frame @ T
        return T
