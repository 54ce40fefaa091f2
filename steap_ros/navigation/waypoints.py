"""Which waypoints a way passes, and how many of them one straight leg can take in."""

import bisect

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2

_DENSE_SPACING = 1.0  # metres. Waypoints that are nearer to the next leave no room for a turn.
_MAX_SKIPPED_TURN = 0.3  # radians


def count_passed(path_map: FloatArray, waypoints_map: FloatArray, tolerance: float) -> int:
    """How many of (N, 2) waypoints a dense (M, 2) path passes in order, within the tolerance."""
    path, waypoints = path_map @ [1, 1j], waypoints_map @ [1, 1j]
    is_near = np.abs(waypoints[:, None] - path) < tolerance
    sample = 0
    for count, row in enumerate(is_near):
        if not row[sample]:
            sample += int(row[sample:].argmax())
            if not row[sample]:
                return count
    return len(waypoints)


def farthest_in_line(position_map: FloatArray, poses_map: FloatArray, tolerance: float) -> int:
    """The index of a far one of (N, 3) poses, to which the straight way passes those before it."""

    def is_out_of_line(index: int) -> bool:
        return not _is_in_line(position_map, poses_map[: index + 1], tolerance)

    end = 1
    while end < len(poses_map) and not is_out_of_line(end):
        end *= 2
    return (
        bisect.bisect_left(range(min(end, len(poses_map))), True, end // 2, key=is_out_of_line) - 1
    )


def _is_in_line(position_map: FloatArray, poses_map: FloatArray, tolerance: float) -> bool:
    """Whether the straight way to the last pose passes the others in order, and turned as they are.

    The heading of a waypoint that is close to the next does not count.
    """
    offsets = poses_map[:, :2] - position_map
    way = offsets[-1]
    shares = np.clip(offsets @ way / max(float(way @ way), 1e-12), 0, 1)
    nearest = np.maximum.accumulate(shares)[:, None] * way
    is_apart = np.linalg.norm(np.diff(offsets, axis=0), axis=1) > _DENSE_SPACING
    turns = np.abs(se2.wrap(poses_map[:-1, 2] - poses_map[-1, 2]))
    is_passed = np.linalg.norm(offsets - nearest, axis=1) <= tolerance
    return bool(is_passed.all() and (turns[is_apart] <= _MAX_SKIPPED_TURN).all())
