"""Frames that move relative to their parents, as /tf describes them."""

import bisect
import math

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se3


class FrameTree:
    """Keeps `span` seconds of each frame's pose in its parent. It never extrapolates."""

    def __init__(self, span: float = 10.0) -> None:
        self._span = span
        self._frames: dict[str, tuple[str, list[float], list[Array]]] = {}

    def add(self, parent: str, child: str, T_parent_child: Array, stamp: float | None) -> None:
        """Record a (4, 4) transform. Without a stamp it holds for all time."""
        known_parent, stamps, poses = self._frames.get(child, (parent, [], []))
        if stamp is None or known_parent != parent or stamps == [math.inf]:
            stamps, poses = [], []
        stamp = math.inf if stamp is None else stamp
        index = bisect.bisect(stamps, stamp)
        stamps.insert(index, stamp)
        poses.insert(index, T_parent_child)
        old = bisect.bisect_left(stamps, stamps[-1] - self._span)
        self._frames[child] = (parent, stamps[old:], poses[old:])

    def lookup(self, target: str, source: str, stamp: float) -> Array | None:
        """T_target_source at `stamp`, or None if that is not known."""
        above_target = self._ancestors(target, stamp)
        for frame, T_frame_source in self._ancestors(source, stamp).items():
            if frame in above_target:
                return np.linalg.inv(above_target[frame]) @ T_frame_source
        return None

    def _ancestors(self, frame: str, stamp: float) -> dict[str, Array]:
        found = {frame: np.eye(4)}
        while frame in self._frames:
            parent, stamps, poses = self._frames[frame]
            after = bisect.bisect_left(stamps, stamp)
            if parent in found or after == len(stamps):
                break
            if stamps[after] in (stamp, math.inf):
                T_parent_frame = poses[after]
            elif after == 0:
                break
            else:
                fraction = (stamp - stamps[after - 1]) / (stamps[after] - stamps[after - 1])
                T_parent_frame = se3.interpolate(poses[after - 1], poses[after], fraction)
            found[parent] = T_parent_frame @ found[frame]
            frame = parent
        return found
