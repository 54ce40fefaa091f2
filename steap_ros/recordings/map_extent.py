"""A first pass over a recording, which chooses the grid that it is then mapped into."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.mapping.floor import largest_horizontal_plane
from steap_ros.mapping.grid import Grid
from steap_ros.mapping.sizing import aligned_grid, default_resolution
from steap_ros.messages.readings import RangeReading
from steap_ros.recordings.dropouts import unreliable_lasers
from steap_ros.recordings.recording import Recording
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT

# About how much of a recording the first pass looks at.
_SAMPLED_SCANS = 1500
_SAMPLED_IMAGES = 80
_SAMPLED_COLUMNS = 80  # of an image
_SAMPLED_RAYS = 2000  # of a reading
_OPEN_RAY_STRIDE = 8  # among the rays without a return

_MIN_LEVEL_COSINE = math.cos(math.radians(10))  # A frame that tilts less is level.
_MAX_PLANAR_THICKNESS = 0.02  # metres; a thinner reading is planar
_MIN_LEVEL_FRACTION = 0.95  # With more level, planar readings than this, the map is 2D.

# This fraction of the returns may be cut off, if they lie this far beyond the rest.
_OUTLIER_FRACTION = 0.002
_OUTLIER_DISTANCE = 3.0  # metres
_OPEN_RAY_LENGTH = 4.0  # metres that the map follows a ray without a return
_MARGIN = 0.3  # metres around everything that was seen
_MAP_HEIGHT = 3.0  # metres above a robot's floor
_MAX_BASE_HEIGHT = 0.6  # metres from the floor to base_link
_MIN_FLOOR_AREA = 0.5  # square metres


class _Overview(NamedTuple):
    """What a sample of the readings shows, in the fixed frame."""

    stamps: list[float]
    sensor_positions: FloatArray  # (N, 3), one for each stamp
    returns: FloatArray  # (M, 3), without outliers
    open_ends: FloatArray  # (K, 3) points along rays without a return
    is_planar: bool  # whether nearly all readings are from level lasers


def with_poses(
    recording: Recording, readings: Iterable[RangeReading]
) -> Iterator[tuple[RangeReading, FloatArray]]:
    """Yield the readings that have a pose, de-skewed, each with its (4, 4) T_fixed_sensor."""
    if recording.fixed_frame is None:
        raise InputError(
            f"{recording.path}: no poses: {recording.why_no_poses()}. Mapping needs known poses"
        )
    for reading in map(recording.deskewed, readings):
        T_fixed_sensor = recording.lookup(recording.fixed_frame, reading.frame, reading.stamp)
        if T_fixed_sensor is not None:
            yield reading, T_fixed_sensor


def choose_grid(
    recording: Recording, resolution: float | None = None, floor: float | None = None
) -> Grid:
    """A grid in the fixed frame around all that the recording saw.

    It is planar for level lasers. Otherwise it begins just above the height `floor`, which is
    estimated if a robot carries the sensors. Lengths are in metres.
    """
    overview = _overview(recording)
    seen = np.vstack([overview.returns, overview.sensor_positions, overview.open_ends])
    low = seen.min(axis=0) - _MARGIN
    high = seen.max(axis=0) + _MARGIN
    if overview.is_planar:
        if floor is not None:
            low[2] = floor + MIN_OBSTACLE_HEIGHT
        high[2] = low[2]
    else:
        if floor is None:
            floor = _estimate_floor(recording, overview)
        if floor is not None:
            low[2] = floor + MIN_OBSTACLE_HEIGHT
            high[2] = max(floor + _MAP_HEIGHT, overview.sensor_positions[:, 2].max() + _MARGIN)
            recording.notes.append(
                f"leaving out the floor, at z = {floor:.2f} m; --floor corrects that"
            )
    try:
        return aligned_grid(low, high, resolution or default_resolution(high - low))
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from None


def lasers_that_drop_returns(recording: Recording) -> list[str]:
    """The topics whose rays without a return must not be taken for free space."""
    scan_counts = [sensor.count for sensor in recording.sensors if sensor.kind == "scan"]
    if not scan_counts:
        return []
    every = max(1, min(scan_counts) // _SAMPLED_SCANS)
    return unreliable_lasers(_sample(recording, every))


def _overview(recording: Recording) -> _Overview:
    has_only_scans = all(sensor.kind == "scan" for sensor in recording.sensors)
    sample_size = _SAMPLED_SCANS if has_only_scans else _SAMPLED_IMAGES
    every = max(1, min(sensor.count for sensor in recording.sensors) // sample_size)

    stamps = []
    positions = []
    returns = []
    open_ends = []
    is_level_and_flat = []
    for reading, T_fixed_sensor in _sample(recording, every):
        rays = reading.rays(_SAMPLED_COLUMNS).subsampled(_SAMPLED_RAYS)
        hit = np.isfinite(rays.ranges)
        lengths = np.where(hit, rays.ranges, min(rays.max_range, _OPEN_RAY_LENGTH))
        ends = rays.directions * lengths[:, None]
        is_thin = not len(ends) or np.ptp(ends[:, 2]) < _MAX_PLANAR_THICKNESS
        is_level = abs(T_fixed_sensor[2, 2]) > _MIN_LEVEL_COSINE
        stamps.append(reading.stamp)
        positions.append(T_fixed_sensor[:3, 3])
        returns.append(se3.apply(T_fixed_sensor, ends[hit]))
        open_ends.append(se3.apply(T_fixed_sensor, ends[~hit][::_OPEN_RAY_STRIDE]))
        is_level_and_flat.append(bool(reading.kind != "depth" and is_thin and is_level))

    points = np.vstack(returns)
    if not len(points):
        raise InputError(f"{recording.path}: its sensors saw nothing: no reading has a valid range")
    return _Overview(
        stamps=stamps,
        sensor_positions=np.array(positions),
        returns=_without_outliers(points),
        open_ends=np.vstack(open_ends),
        is_planar=bool(np.mean(is_level_and_flat) > _MIN_LEVEL_FRACTION),
    )


def _without_outliers(points: FloatArray) -> FloatArray:
    quantiles = [_OUTLIER_FRACTION, 1 - _OUTLIER_FRACTION]
    low, high = np.quantile(points, quantiles, axis=0, method="nearest")
    is_near = (points >= low - _OUTLIER_DISTANCE) & (points <= high + _OUTLIER_DISTANCE)
    return points[is_near.all(axis=1)]


def _sample(recording: Recording, every: int) -> Iterator[tuple[RangeReading, FloatArray]]:
    """Yield every `every`-th reading with its pose, or all readings if none of those has one."""
    for step in [every, 1] if every > 1 else [1]:
        has_found = False
        for posed_reading in with_poses(recording, recording.readings(step)):
            has_found = True
            yield posed_reading
        if has_found:
            return
    raise InputError(
        f"{recording.path}: no poses at the readings' stamps: those in '{recording.fixed_frame}' "
        "are for other times. Do the sensor and the poses use one clock?"
    )


def _estimate_floor(recording: Recording, overview: _Overview) -> float | None:
    """The floor's height in metres, or None if no robot carries the sensors.

    It is the height of base_footprint, or else of the widest level a little under base_link.
    """
    base_name = recording.base_frame.rpartition("/")[2]
    poses = [
        recording.lookup(str(recording.fixed_frame), recording.base_frame, stamp)
        for stamp in overview.stamps
    ]
    upright_heights = [T[2, 3] for T in poses if T is not None and T[2, 2] > _MIN_LEVEL_COSINE]
    if (
        not base_name.startswith("base")
        or len(upright_heights) < len(poses) / 2
        or np.ptp(upright_heights) > _MAX_BASE_HEIGHT
    ):
        return None
    base_height = float(np.median(upright_heights))
    if base_name == "base_footprint":
        return base_height

    heights = overview.returns[:, 2]
    is_under_base = (heights > base_height - _MAX_BASE_HEIGHT) & (
        heights < base_height + MIN_OBSTACLE_HEIGHT / 2
    )
    level_height, area = largest_horizontal_plane(overview.returns[is_under_base])
    if area >= _MIN_FLOOR_AREA:
        return level_height
    # The floor was not seen. The fixed frame's origin is at the base's height or on the floor.
    if base_height < MIN_OBSTACLE_HEIGHT:
        return base_height
    return None if base_height > _MAX_BASE_HEIGHT else 0.0
