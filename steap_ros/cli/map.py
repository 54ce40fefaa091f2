"""`steap map`: build a map from a recording, a mesh or a cloud, or convert a finished map."""

import os
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import check_output, make_output_folder
from steap_ros.mapping.backend import MappingBackend
from steap_ros.mapping.backend_selection import choose_backend
from steap_ros.mapping.formats.exports import floor_plan, resample_occupancy, write_ply
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.formats.meshes import MESH_AND_CLOUD_SUFFIXES, read_mesh_or_cloud
from steap_ros.mapping.formats.own_files import check_may_replace
from steap_ros.mapping.formats.picture import draw_map
from steap_ros.mapping.formats.ros_map import (
    map_files,
    read_ros_map,
    write_ros_map,
)
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.recordings.map_extent import (
    choose_grid,
    lasers_that_drop_returns,
    with_poses,
)
from steap_ros.recordings.opening import open_recording, recording_files
from steap_ros.recordings.own_body import OwnBody
from steap_ros.recordings.recording import Recording
from steap_ros.resources import user_path

_OUTPUT_SUFFIXES = (".npz", ".yaml", ".ply")


def execute(options: Namespace) -> int:
    """Run the command, and return its exit status."""
    source = user_path(options.recording)
    out = user_path(options.out)
    _check_options(options, source, out)
    backend, backend_message = choose_backend(options.backend)

    is_folder = os.path.isdir(source)  # noqa: PTH112 - Path.is_dir raises for an overlong name.
    suffix = "" if is_folder else source.suffix.lower()
    sensor_path = None
    if suffix in MESH_AND_CLOUD_SUFFIXES:
        occupancy = OccupancyGrid.from_cells(
            *read_mesh_or_cloud(source, options.resolution, options.floor)
        )
    elif suffix in (".npz", ".yaml", ".yml") and source.name != "metadata.yaml":
        occupancy = _read_finished_map(source, options)
    else:
        print(backend_message)
        occupancy, sensor_path = _map_recording(source, options, backend)
    if options.floor is not None and not occupancy.occupied.any():
        raise InputError(f"{source}: there is nothing above --floor {options.floor:g}")

    make_output_folder(out.parent)
    _write(out, occupancy, source)
    picture = draw_map(occupancy, sensor_path, out)
    grid = occupancy.grid
    shape = grid.shape[:2] if grid.planar else grid.shape
    size = " x ".join(f"{cells * grid.resolution:.1f}" for cells in shape)
    print(
        f"Mapped {size} m at {100 * grid.resolution:g} cm, "
        f"with {occupancy.occupied.sum():,} cells occupied: {out}, {picture}"
    )
    return 0


def _write(out: Path, occupancy: OccupancyGrid, source: Path) -> None:
    if out.suffix.lower() == ".npz":
        save_occupancy(out, occupancy)
    elif out.suffix.lower() == ".ply":
        write_ply(out, occupancy)
    else:
        top_heights, unknown = floor_plan(occupancy)
        write_ros_map(out, occupancy.grid, np.isfinite(top_heights), unknown, map_files(source))


def _check_options(options: Namespace, source: Path, out: Path) -> None:
    """Raise `InputError` for what can be refused before any work is done."""
    if out.suffix.lower() not in _OUTPUT_SUFFIXES:
        raise InputError(
            f"--out {out}: end it in .npz (our own map), .yaml (a ROS map) or .ply (a cloud)"
        )
    if options.resolution is not None and not 0.001 <= options.resolution <= 1:
        raise InputError(f"--resolution is in metres, from 0.001 to 1, not {options.resolution:g}")
    if options.floor is not None and not abs(options.floor) < 1e5:
        raise InputError(f"--floor is a height in metres, not {options.floor:g}")
    check_output(out, *recording_files(source))
    check_may_replace(out)


def _read_finished_map(source: Path, options: Namespace) -> OccupancyGrid:
    """One of our own maps or a ROS map, at the resolution that was asked for."""
    if options.floor is not None:
        raise InputError("--floor is for a recording, a mesh or a cloud, not for a finished map")
    if source.suffix.lower() == ".npz":
        occupancy = read_occupancy(source)
    else:
        occupancy = OccupancyGrid.from_cells(*read_ros_map(source))
    if options.resolution in (None, occupancy.grid.resolution):
        return occupancy
    return resample_occupancy(occupancy, options.resolution)


def _map_recording(
    source: Path, options: Namespace, backend: MappingBackend
) -> tuple[OccupancyGrid, FloatArray]:
    """The map of a recording, and the (N, 3) path of the sensor with the most readings."""
    recording = open_recording(source, options.topic, options.intrinsics, options.depth_scale)
    try:
        occupancy = OccupancyGrid(choose_grid(recording, options.resolution, options.floor))
    except InputError as error:
        raise InputError("\nNote: ".join([str(error), *recording.damage()])) from None
    occupancy.move_to(backend)
    topics = ", ".join(sensor.topic for sensor in recording.sensors)
    print(f"Mapping {topics} in '{recording.fixed_frame}'", flush=True)
    positions = _fuse_readings(recording, occupancy)

    for sensor in recording.sensors:
        count = sensor.count - recording.count_lost(sensor.topic)
        if dropped := count - len(positions.get(sensor.topic, [])):
            recording.notes.append(
                f"{dropped} of {count} readings of {sensor.topic} had no pose or no content"
            )
    if recording.fixed_frame == recording.odom_frame:
        recording.notes.append(
            "the poses are odometry, which drifts; record a SLAM's /tf for a sharper map"
        )
    for note in recording.notes:
        print(f"Note: {note}")
    return occupancy, np.array(max(positions.values(), key=len))


def _fuse_readings(recording: Recording, occupancy: OccupancyGrid) -> dict[str, list[FloatArray]]:
    """Fuse each reading that has a pose. Returns the (3,) positions of those, by topic."""
    unreliable_topics = lasers_that_drop_returns(recording)
    recording.notes += [
        f"{topic} often misses what is there, so only its returns show free space"
        for topic in unreliable_topics
    ]
    own_body = OwnBody(recording)
    recording.notes += own_body.notes()
    positions: dict[str, list[FloatArray]] = {}
    refresh_seconds = 0.1 if sys.stderr.isatty() else 10
    with tqdm(
        recording.readings(), total=len(recording), unit=" readings", mininterval=refresh_seconds
    ) as readings:
        for reading, T_map_sensor in with_poses(recording, map(own_body.removed_from, readings)):
            rays = reading.rays()
            if reading.topic in unreliable_topics:
                rays = rays.select(np.isfinite(rays.ranges))
            occupancy.fuse(rays, T_map_sensor)
            positions.setdefault(reading.topic, []).append(T_map_sensor[:3, 3])
    return positions
