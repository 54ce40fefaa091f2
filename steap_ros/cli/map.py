"""steap map"""

import os
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import check_output, make_folder
from steap_ros.mapping.backend import Backend
from steap_ros.mapping.backend_selection import choose_backend
from steap_ros.mapping.formats.exports import floor_plan, resampled, write_ply
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.formats.meshes import MODEL_SUFFIXES, read_model
from steap_ros.mapping.formats.picture import draw_map
from steap_ros.mapping.formats.ros_map import read_ros_map, write_ros_map
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.recordings.map_extent import choose_grid, lasers_that_drop_returns, placed
from steap_ros.recordings.opening import open_recording
from steap_ros.resources import user_path


def _write_plan(path: Path, occupancy: OccupancyGrid) -> None:
    tops, unknown = floor_plan(occupancy)
    write_ros_map(path, occupancy.grid, np.isfinite(tops), unknown)


_WRITERS = {".npz": save_occupancy, ".yaml": _write_plan, ".ply": write_ply}


def execute(options: Namespace) -> int:
    source, out = user_path(options.recording), user_path(options.out)
    _check(options, source, out)
    backend, which = choose_backend(options.backend)
    suffix, track = "" if os.path.isdir(source) else source.suffix.lower(), None  # noqa: PTH112 - for overlong names
    if suffix in MODEL_SUFFIXES:
        occupancy = OccupancyGrid.from_cells(*read_model(source, options.resolution, options.floor))
    elif suffix in (".npz", ".yaml", ".yml") and source.name != "metadata.yaml":
        if options.floor is not None:
            raise InputError(
                "--floor is for a recording, a mesh or a cloud, not for a finished map"
            )
        occupancy = (
            read_occupancy(source)
            if suffix == ".npz"
            else OccupancyGrid.from_cells(*read_ros_map(source))
        )
        if options.resolution not in (None, occupancy.grid.resolution):
            occupancy = resampled(occupancy, options.resolution)
    else:
        print(which)
        occupancy, track = _fuse(source, options, backend)
    if options.floor is not None and not occupancy.occupied.any():
        raise InputError(f"{source}: there is nothing above --floor {options.floor:g}")
    make_folder(out.parent)
    _WRITERS[out.suffix.lower()](out, occupancy)
    grid, picture = occupancy.grid, draw_map(occupancy, track, out)
    size = " x ".join(f"{n * grid.resolution:.1f}" for n in grid.shape[: 2 if grid.planar else 3])
    count = occupancy.occupied.sum()
    print(
        f"Mapped {size} m at {100 * grid.resolution:g} cm, with {count:,} cells occupied: {out}, {picture}"
    )
    return 0


def _check(options: Namespace, source: Path, out: Path) -> None:
    """What can be refused before any work is done."""
    if out.suffix.lower() not in _WRITERS:
        raise InputError(
            f"--out {out}: end it in .npz (our own map), .yaml (a ROS map) or .ply (a cloud)"
        )
    if options.resolution is not None and not 0.001 <= options.resolution <= 1:
        raise InputError(f"--resolution is in metres, from 0.001 to 1, not {options.resolution:g}")
    if options.floor is not None and not abs(options.floor) < 1e5:
        raise InputError(f"--floor is a height in metres, not {options.floor:g}")
    check_output(out, source)


def _fuse(source: Path, options: Namespace, backend: Backend) -> tuple[OccupancyGrid, FloatArray]:
    """The map, and the (N, 3) places of one of the sensors."""
    recording = open_recording(source, options.topic, options.intrinsics, options.depth_scale)
    occupancy = OccupancyGrid(choose_grid(recording, options.resolution, options.floor))
    occupancy.move_to(backend)
    topics = ", ".join(sensor.topic for sensor in recording.sensors)
    print(f"Mapping {topics} in '{recording.fixed_frame}'", flush=True)
    unreliable = lasers_that_drop_returns(recording)
    recording.notes += [
        f"{topic} often misses what is there, so only its returns show free space"
        for topic in unreliable
    ]
    tracks: dict[str, list[FloatArray]] = {}
    pause = 0.1 if sys.stderr.isatty() else 10
    with tqdm(
        recording.readings(), total=len(recording), unit=" readings", mininterval=pause
    ) as readings:
        for reading, T_map_sensor in placed(recording, readings):
            rays = reading.rays()
            occupancy.fuse(
                rays.select(np.isfinite(rays.ranges)) if reading.topic in unreliable else rays,
                T_map_sensor,
            )
            tracks.setdefault(reading.topic, []).append(T_map_sensor[:3, 3])
    for sensor in recording.sensors:
        if dropped := sensor.count - len(tracks.get(sensor.topic, [])):
            recording.notes.append(
                f"{dropped} of {sensor.count} readings of {sensor.topic} had no pose or no content"
            )
    if recording.fixed_frame == recording.odom_frame:
        recording.notes.append(
            "the poses are odometry, which drifts; record a SLAM's /tf for a sharper map"
        )
    for note in recording.notes:
        print(f"Note: {note}")
    return occupancy, np.array(max(tracks.values(), key=len))
