"""The CPU time of fusing depth images and of computing the field, beside other libraries.

Everything runs on one thread, on images that are rendered from a room of boxes.
"""

import importlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from steap_ros.arrays import BoolArray, Float32Array, FloatArray
from steap_ros.benchmarks.results import markdown_table
from steap_ros.benchmarks.speed.yardstick import measure_yardstick
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.evidence import MAX_LOG_ODDS
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid, Region
from steap_ros.messages.rays import Rays, pixel_directions

GRID = Grid.from_bounds([0, 0, 0], [8, 6, 1.5], 0.03)
INTRINSICS = (525.0, 525.0, 319.5, 239.5)  # fx, fy, cx, cy
_INVERSE_DEPTH_NOISE = 0.0015  # 1/m, about a Kinect's
# Each box is its lowest x, y and z, and then its highest.
_ROOM_BOXES: list[list[float]] = [
    [0, 0, -1, 8, 6, -0.06],  # the floor
    [0, 0, -1, 0.1, 6, 3],  # four walls
    [7.9, 0, -1, 8, 6, 3],
    [0, 0, -1, 8, 0.1, 3],
    [0, 5.9, -1, 8, 6, 3],
    [5.5, 1, 0.7, 7, 1.8, 0.74],  # a table top
    [0.1, 4, -1, 0.7, 5.5, 2],  # a cabinet
    [2.5, 1, -1, 2.8, 1.3, 3],  # a pillar
    [6, 4.6, -1, 6.8, 5.4, 0.8],  # a crate
]
_JOB_TITLES = {
    "fuse": "Fusing a 640 x 480 frame",
    "whole": "The whole signed field",
    "box": "Both fields, after a 0.5 m box appears",
    "frame": "Both fields, after a frame",
}
_PIP_PACKAGES = {"edt": "edt", "octomap": "octomap-python", "open3d": "open3d-cpu"}


class Frame(NamedTuple):
    """A depth image, and where it was taken."""

    depth: Float32Array  # (height, width) metres
    T_map_camera: FloatArray  # (4, 4)


def render_depth_image(
    boxes: Sequence[Sequence[float]],
    T_map_camera: FloatArray,
    shape: tuple[int, int],
    intrinsics: tuple[float, float, float, float],
) -> Float32Array:
    """Render the exact depth of axis-aligned boxes in metres, with inf where there is none.

    Each box is its lowest x, y and z, and then its highest. `shape` is the height and the width.
    """
    directions = pixel_directions(shape, intrinsics)
    ranges = np.full(len(directions), math.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse_directions = 1 / (T_map_camera[:3, :3] @ directions.T)
        for box in boxes:
            # The slab method: the range at which each ray meets the plane of each face.
            corners = np.reshape(box, (2, 3)) - T_map_camera[:3, 3]
            to_faces = corners[:, :, None] * inverse_directions
            enter = to_faces.min(axis=0).max(axis=0)
            leave = to_faces.max(axis=0).min(axis=0)
            ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    return (ranges * directions[:, 2]).reshape(shape).astype(np.float32)


def camera_pose(position: Sequence[float], pitch: float, yaw: float) -> FloatArray:
    """The (4, 4) T_map_camera of an optical frame. A positive `pitch` looks downwards."""
    T_map_body = se3.from_rpy(position, [0, pitch, yaw])
    T_body_optical = se3.from_rpy(np.zeros(3), [-math.pi / 2, 0, -math.pi / 2])
    return T_map_body @ T_body_optical


def render_frames(count: int) -> list[Frame]:
    """Noisy 640 x 480 images from a lap of the room, each looking across its middle."""
    rng = np.random.default_rng(0)
    frames = []
    for angle in np.arange(count) * 2 * math.pi / count:
        position = [4 - 2.2 * math.cos(angle), 3 - 1.5 * math.sin(angle), 1.1]
        T_map_camera = camera_pose(position, 0.2, angle)
        depth = render_depth_image(_ROOM_BOXES, T_map_camera, (480, 640), INTRINSICS)
        noisy = 1 / (1 / depth + rng.normal(0, _INVERSE_DEPTH_NOISE, depth.shape))
        frames.append(Frame(noisy.astype(np.float32), T_map_camera))
    return frames


def _median_seconds(work: Callable[..., object], calls: Sequence[tuple[Any, ...]]) -> float:
    """The median CPU time of `work`, called once with each tuple of arguments."""
    seconds = []
    for arguments in calls:
        began = time.process_time()
        work(*arguments)
        seconds.append(time.process_time() - began)
    return float(np.median(seconds))


def _time_octomap(octomap: Any, frames: list[Frame]) -> float:
    """Time OctoMap in its quicker mode, which casts one ray for each cell that returns end in."""
    tree = octomap.OcTree(GRID.resolution)
    clouds = []
    for depth, T_map_camera in frames:
        rays = Rays.from_depth(depth, INTRINSICS)
        points = se3.apply(T_map_camera, rays.directions * rays.ranges[:, None])
        below_top = GRID.to_grid_coordinates(points)[:, 2] < GRID.shape[2]
        clouds.append((np.ascontiguousarray(points[below_top]), T_map_camera[:3, 3].copy()))
    return _median_seconds(
        lambda points, origin: tree.insertPointCloud(points, origin, discretize=True), clouds
    )


def _time_open3d(open3d: Any, frames: list[Frame]) -> float:
    """Time Open3D's hashed TSDF, which keeps only blocks near surfaces, and so no free space."""
    tensor = open3d.core.Tensor
    volume = open3d.t.geometry.VoxelBlockGrid(
        ("tsdf", "weight"), (open3d.core.float32,) * 2, (1, 1), GRID.resolution, 8, 20_000
    )
    fx, fy, cx, cy = INTRINSICS
    camera_matrix = tensor(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]))
    options = (1.0, 10.0, 2.0)  # the depth's scale, its maximum, and the truncation in cells

    def fuse(image: Any, T_camera_map: Any) -> None:
        blocks = volume.compute_unique_block_coordinates(
            image, camera_matrix, T_camera_map, *options
        )
        volume.integrate(blocks, image, camera_matrix, T_camera_map, *options)

    calls = [
        (open3d.t.geometry.Image(tensor(depth)), tensor(np.linalg.inv(T_map_camera)))
        for depth, T_map_camera in frames
    ]
    return _median_seconds(fuse, calls)


def _time_updates(occupancy: OccupancyGrid, frames: list[Frame]) -> tuple[float, float]:
    """The median seconds of an incremental update of both fields, after a box and after an image.

    The box appears at a random place. An image's noise flips cells all over the room.
    """
    fields = IncrementalMap(occupancy)
    rng = np.random.default_rng(0)
    after_box = []
    after_frame = []
    for depth, T_map_camera in frames:
        low = rng.uniform([2, 2, 0], [5.5, 3.5, 0]) / GRID.resolution
        box = Region.from_bounds(low, low + 0.5 / GRID.resolution, GRID.shape)
        before = occupancy.log_odds[box.slices].copy()
        occupancy.log_odds[box.slices] = MAX_LOG_ODDS
        fields.mark_dirty(box)
        after_box.append(_median_seconds(fields.update, [()]))
        occupancy.log_odds[box.slices] = before
        fields.mark_dirty(box)
        fields.mark_dirty(occupancy.fuse(Rays.from_depth(depth, INTRINSICS), T_map_camera))
        after_frame.append(_median_seconds(fields.update, [()]))
    return float(np.median(after_box)), float(np.median(after_frame))


def _compare_with_scipy(solid: BoolArray) -> tuple[float, float]:
    """SciPy's seconds for the signed field, and our field's greatest difference from it, in m."""
    began = time.process_time()
    cells = np.where(
        solid, 0.5 - distance_transform_edt(solid), distance_transform_edt(~solid) - 0.5
    )
    seconds = time.process_time() - began
    difference = signed_distance(solid, GRID.resolution) - GRID.resolution * cells
    return seconds, float(np.abs(difference).max())


def measure(quick: bool) -> dict[str, Any]:
    """Return the seconds by job and library, the field's error, and the missing libraries."""
    frames = render_frames(4 if quick else 12)
    occupancy = OccupancyGrid(GRID)

    def fuse(depth: Float32Array, T_map_camera: FloatArray) -> None:
        occupancy.fuse(Rays.from_depth(depth, INTRINSICS), T_map_camera)

    laps = []
    yardsticks = []
    for _ in range(1 if quick else 5):
        laps.append(_median_seconds(fuse, frames))
        yardsticks.append(measure_yardstick())
    solid = occupancy.occupied | occupancy.unknown
    after_box, after_frame = _time_updates(occupancy, frames)
    yardstick = float(np.median([*yardsticks, measure_yardstick()]))
    repeats = [()] * (2 if quick else 5)
    whole_field = _median_seconds(lambda: signed_distance(solid, GRID.resolution), repeats)
    scipy_seconds, error = _compare_with_scipy(solid)
    seconds = {
        "fuse": {"steap": float(np.median(laps))},
        "whole": {"steap": whole_field, "scipy": scipy_seconds},
        "box": {"steap": after_box},
        "frame": {"steap": after_frame},
    }

    # Each optional library's job, and how to time it, given its module.
    peers = {
        "edt": ("whole", lambda edt: _median_seconds(lambda: edt.sdf(solid, parallel=1), repeats)),
        "octomap": ("fuse", lambda module: _time_octomap(module, frames[:1] if quick else frames)),
        "open3d": ("fuse", lambda module: _time_open3d(module, frames * 3)),
    }
    missing = []
    for name, (job, time_peer) in peers.items():
        try:
            module = importlib.import_module(name)
        except (ImportError, OSError):
            missing.append(name)
        else:
            seconds[job][name] = time_peer(module)
    return {"seconds": seconds, "yardstick_s": yardstick, "error_m": error, "missing": missing}


def table(result: dict[str, Any]) -> str:
    """Format the result of `measure` as Markdown."""
    yardstick = result["yardstick_s"]
    lines = [
        [
            _JOB_TITLES[job],
            library,
            f"{1000 * seconds:.1f} ms = {seconds / yardstick:.4f} Y",
            f"{seconds / by_library['steap']:.1f} x",
        ]
        for job, by_library in result["seconds"].items()
        for library, seconds in by_library.items()
    ]
    notes = [
        f"Y = {yardstick:.3f} s. The whole field is within {result['error_m']:.1e} m of SciPy's."
    ]
    for library in result["missing"]:
        notes.append(f"{library} was not compared: pip install {_PIP_PACKAGES[library]}")
    header = ["8 x 6 x 1.5 m at 3 cm", "Library", "CPU time", "Of ours"]
    return markdown_table(header, lines) + "\n\n" + "\n".join(notes)
