"""A buffer of transforms between frames over time, like tf2's, that needs no ROS."""

import bisect
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.geometry import se3

_STAMP_TOLERANCE = 1e-6  # seconds. A float holds a date to about a quarter of this.
_MOTION_WINDOW = 0.2  # seconds
_MIN_MOTION = 0.005  # metres or radians in that time. Less is noise.
_STATIC = math.inf  # the only stamp of a transform that holds for all time


class _Edge(NamedTuple):
    """A frame's poses in its parent: in lists that grow, or in arrays for a whole recording."""

    parent: str
    stamps: Any  # (N,) ascending
    poses: Any  # (N, 4, 4) T_parent_child
    gaps: BoolArray | None = None  # (N - 1,) whether the motion to the next stamp is unknown

    def continued_to(self, stamp: float, max_gaps: tuple[float, float]) -> FloatArray | None:
        """The same as `at`, but the frame rests or moves on for a while. See `lookup`."""
        nearest = min(max(stamp, self.stamps[0]), self.stamps[-1])
        if nearest in (stamp, _STATIC):
            return self.at(stamp)
        earlier = max(self.stamps[-1] - _MOTION_WINDOW, self.stamps[0])
        T_earlier, T_last = self.at(earlier), self.poses[-1]
        is_at_rest = T_earlier is None or bool(np.abs(T_last - T_earlier).max() < _MIN_MOTION)
        if abs(stamp - nearest) > max_gaps[is_at_rest]:
            return None
        if T_earlier is None or is_at_rest or stamp < nearest:
            return self.at(nearest)
        return se3.interpolate(T_earlier, T_last, (stamp - earlier) / (nearest - earlier))

    def at(self, stamp: float) -> FloatArray | None:
        """T_parent_child at `stamp`, or None if that is not known."""
        after = bisect.bisect_left(self.stamps, stamp - _STAMP_TOLERANCE)
        if after == len(self.stamps):
            return None
        end = self.stamps[after]
        if end <= stamp + _STAMP_TOLERANCE or end == _STATIC:
            return self.poses[after]
        if after == 0 or (self.gaps is not None and self.gaps[after - 1]):
            return None
        start = self.stamps[after - 1]
        fraction = (stamp - start) / (end - start)
        return se3.interpolate(self.poses[after - 1], self.poses[after], fraction)


class FrameTree:
    """Keeps `span` seconds of each frame's pose in its parent. It extrapolates only if asked."""

    def __init__(self, span: float = 10.0) -> None:
        self._span = span
        self._edges: dict[str, _Edge] = {}  # by the child's name

    def add(self, parent: str, child: str, T_parent_child: FloatArray, stamp: float | None) -> None:
        """Record a (4, 4) transform. Without a stamp it is static, and holds for all time."""
        edge = self._edges[child] if self.is_dynamic(child) else None
        # A stamp from before the span shows that the clock has jumped back.
        if (
            stamp is None
            or not edge
            or edge.parent != parent
            or stamp < edge.stamps[-1] - self._span
        ):
            first_stamp = _STATIC if stamp is None else stamp
            self._edges[child] = _Edge(parent, [first_stamp], [T_parent_child])
            return
        index = bisect.bisect(edge.stamps, stamp)
        edge.stamps.insert(index, stamp)
        edge.poses.insert(index, T_parent_child)
        expired = bisect.bisect_left(edge.stamps, edge.stamps[-1] - self._span)
        del edge.stamps[:expired], edge.poses[:expired]

    def set_history(
        self,
        parent: str,
        child: str,
        stamps: FloatArray,
        T_parent_child: FloatArray,
        gaps: BoolArray,
    ) -> None:
        """Set a frame's whole history, from (N,) ascending stamps and (N, 4, 4) poses.

        `gaps`, (N - 1,), marks the steps that must not be interpolated.
        """
        self._edges[child] = _Edge(parent, stamps, T_parent_child, gaps)

    def child_frames(self) -> list[str]:
        """The frames that have a parent, in alphabetical order."""
        return sorted(self._edges)

    def is_dynamic(self, frame: str) -> bool:
        """Whether the frame's pose in its parent depends on time."""
        return frame in self._edges and self._edges[frame].stamps[0] != _STATIC

    def chain_to_root(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root, or until they form a loop."""
        frames = [frame]
        while (edge := self._edges.get(frames[-1])) and edge.parent not in frames:
            frames.append(edge.parent)
        return frames

    def latest_common_stamp(self, first: str, second: str) -> float | None:
        """The last time at which the way between two frames is known; None if it is static."""
        way = set(self.chain_to_root(first)) ^ set(self.chain_to_root(second))
        stamps = (self._edges[frame].stamps[-1] for frame in way if self.is_dynamic(frame))
        return min(stamps, default=None)

    def lookup(
        self, target: str, source: str, stamp: float, max_gaps: tuple[float, float] | None = None
    ) -> FloatArray | None:
        """The (4, 4) T_target_source at `stamp`, or None if that is not known.

        `max_gaps` are the seconds for which a frame goes on as it did: in motion, and at rest.
        """
        target_chain = self.chain_to_root(target)
        source_chain = self.chain_to_root(source)
        common = next((frame for frame in source_chain if frame in target_chain), None)
        if common is None:
            return None
        compose = partial(self._compose, stamp=stamp, max_gaps=max_gaps)
        T_common_source = compose(source_chain[: source_chain.index(common)])
        if common == target or T_common_source is None:
            return T_common_source
        T_common_target = compose(target_chain[: target_chain.index(common)])
        if T_common_target is None:
            return None
        return np.linalg.inv(T_common_target) @ T_common_source

    def _compose(
        self, chain: list[str], stamp: float, max_gaps: tuple[float, float] | None
    ) -> FloatArray | None:
        """The pose of a chain's first frame in the parent of its last."""
        T = np.eye(4)
        for frame in chain:
            edge = self._edges[frame]
            T_parent_frame = edge.continued_to(stamp, max_gaps) if max_gaps else edge.at(stamp)
            if T_parent_frame is None:
                return None
            T = T_parent_frame @ T
        return T
