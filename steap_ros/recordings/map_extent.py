"""A first look at a recording, to choose the grid that it is mapped into."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.mapping.floor import widest_level
from steap_ros.mapping.grid import FLOOR, Grid
from steap_ros.mapping.sizing import grid_over, usual_resolution
from steap_ros.messages.readings import RangeReading
from steap_ros.recordings.dropouts import unreliable_lasers
from steap_ros.recordings.recording import Recording

_SCANS, _IMAGES, _RAYS = 1500, 80, 2000  # about how many are looked at
_LEVEL = math.cos(math.radians(10))  # A laser that tilts less is level.
_STRAY, _STRAY_REACH = (
    0.002,
    3.0,
)  # This share of returns may be cut off, this many metres beyond the rest.
_OPEN_REACH = 4.0  # how far the map follows a ray that met nothing, in metres
_MARGIN, _TOP = 0.3, 3.0  # metres around everything, and above a robot's floor
_AXLE = 0.6  # base_link is at most this far above the floor


def placed(
    recording: Recording, readings: Iterable[RangeReading]
) -> Iterator[tuple[RangeReading, FloatArray]]:
    """The readings that have a pose, each with its T_fixed_sensor."""
    if recording.fixed_frame is None:
        raise InputError(
            f"{recording.path}: no poses: {recording.why_no_poses()}. Mapping needs known poses"
        )
    for reading in readings:
        if (T := recording.lookup(recording.fixed_frame, reading.frame, reading.stamp)) is not None:
            yield reading, T


def choose_grid(
    recording: Recording, resolution: float | None = None, floor: float | None = None
) -> Grid:
    """Around all that was seen, in the fixed frame. Planar for level lasers, else from above a robot's floor."""
    enough = _SCANS if all(sensor.kind == "scan" for sensor in recording.sensors) else _IMAGES
    every = max(1, min(sensor.count for sensor in recording.sensors) // enough)
    stamps, places, returns, open_ends, level = [], [], [], [], []
    for reading, T in _sample(recording, every):
        rays = reading.rays(80).thinned(_RAYS)
        hit = np.isfinite(rays.ranges)
        ends = rays.directions * np.where(hit, rays.ranges, min(rays.reach, _OPEN_REACH))[:, None]
        flat = reading.kind != "depth" and (not len(ends) or np.ptp(ends[:, 2]) < 0.02)
        stamps.append(reading.stamp)
        places.append(T[:3, 3])
        returns.append(se3.apply(T, ends[hit]))
        open_ends.append(se3.apply(T, ends[~hit][::8]))
        level.append(flat and abs(T[2, 2]) > _LEVEL)
    points, track = np.vstack(returns), np.array(places)
    if not len(points):
        raise InputError(f"{recording.path}: its sensors saw nothing: no reading has a valid range")
    bulk = np.quantile(points, [_STRAY, 1 - _STRAY], axis=0, method="nearest")
    points = points[
        ((points >= bulk[0] - _STRAY_REACH) & (points <= bulk[1] + _STRAY_REACH)).all(axis=1)
    ]
    seen = np.vstack([points, track, *open_ends])
    low, high = seen.min(axis=0) - _MARGIN, seen.max(axis=0) + _MARGIN
    if np.mean(level) > 0.95:
        low[2] = high[2] = low[2] if floor is None else floor + FLOOR
    elif (floor := _robot_floor(recording, stamps, points) if floor is None else floor) is not None:
        low[2], high[2] = floor + FLOOR, max(floor + _TOP, track[:, 2].max() + _MARGIN)
        recording.notes.append(
            f"leaving out the floor, at z = {floor:.2f} m; --floor corrects that"
        )
    try:
        return grid_over(low, high, resolution or usual_resolution(high - low))
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from None


def lasers_that_drop_returns(recording: Recording) -> list[str]:
    """The topics whose rays without a return are not to be believed."""
    scans = [sensor.count for sensor in recording.sensors if sensor.kind == "scan"]
    return unreliable_lasers(_sample(recording, max(1, min(scans) // _SCANS))) if scans else []


def _sample(recording: Recording, every: int) -> Iterator[tuple[RangeReading, FloatArray]]:
    """Every so many readings, or all if none of those has a pose."""
    for step in dict.fromkeys([every, 1]):
        found = False
        for item in placed(recording, recording.readings(every=step)):
            found = True
            yield item
        if found:
            return
    raise InputError(
        f"{recording.path}: no poses at the readings' stamps: those in '{recording.fixed_frame}' are for other times. "
        "Do the sensor and the poses use one clock?"
    )


def _robot_floor(recording: Recording, stamps: list[float], points: FloatArray) -> float | None:
    """Under base_footprint, or the widest level a little under base_link. None for a sensor that no robot carries."""
    name = recording.base_frame.rpartition("/")[2]
    poses = [
        recording.lookup(str(recording.fixed_frame), recording.base_frame, stamp)
        for stamp in stamps
    ]
    upright = [T[2, 3] for T in poses if T is not None and T[2, 2] > _LEVEL]
    if not name.startswith("base") or len(upright) < len(poses) / 2 or np.ptp(upright) > _AXLE:
        return None
    base = float(np.median(upright))
    if name == "base_footprint":
        return base
    height, area = widest_level(
        points[(points[:, 2] > base - _AXLE) & (points[:, 2] < base + FLOOR / 2)]
    )
    if area >= 0.5:
        return height
    return base if base < FLOOR else None if base > _AXLE else 0.0
