"""The CPU time of fusing a depth image and of computing the field, beside other libraries, all on one thread."""

import importlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import markdown
from steap_ros.benchmarks.speed.yardstick import measure_yardstick
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.evidence import MAX_LOG_ODDS
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid, Region
from steap_ros.messages.rays import Rays, pixel_directions

Frame = tuple[FloatArray, FloatArray]  # depth in metres, and T_map_camera

GRID = Grid.around([0, 0, 0], [8, 6, 1.5], 0.03)
INTRINSICS = (525.0, 525.0, 319.5, 239.5)
_NOISE = 0.0015  # 1/m, about a Kinect's
# x0, y0, z0, x1, y1, z1: the floor, four walls, a table top, a cabinet, a pillar and a crate.
_ROOM = [
    *([0, 0, -1, 8, 6, -0.06], [0, 0, -1, 0.1, 6, 3], [7.9, 0, -1, 8, 6, 3], [0, 0, -1, 8, 0.1, 3]),
    *(
        [0, 5.9, -1, 8, 6, 3],
        [5.5, 1, 0.7, 7, 1.8, 0.74],
        [0.1, 4, -1, 0.7, 5.5, 2],
        [2.5, 1, -1, 2.8, 1.3, 3],
    ),
    [6, 4.6, -1, 6.8, 5.4, 0.8],
]
_JOBS = {
    "fuse": "Fusing a 640 x 480 frame",
    "whole": "The whole signed field",
    "box": "Both fields, after a 0.5 m box appears",
    "frame": "Both fields, after a frame",
}
_PACKAGES = {"edt": "edt", "octomap": "octomap-python", "open3d": "open3d-cpu"}


def depth_image(
    boxes: Sequence[Sequence[float]], T_map_camera: FloatArray, shape: tuple[int, int], lens: Any
) -> FloatArray:
    """The exact depth of axis-aligned boxes, with inf where there is none."""
    directions = pixel_directions(shape, lens)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse, ranges = (
            1 / (T_map_camera[:3, :3] @ directions.T),
            np.full(len(directions), math.inf),
        )
        for box in boxes:
            faces = (np.reshape(box, (2, 3)) - T_map_camera[:3, 3])[:, :, None] * inverse
            enter, leave = faces.min(axis=0).max(axis=0), faces.max(axis=0).min(axis=0)
            ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    return (ranges * directions[:, 2]).reshape(shape).astype(np.float32)


def camera_pose(position: Sequence[float], pitch: float, yaw: float) -> FloatArray:
    """T_map_camera for an optical frame that is pitched downwards."""
    return se3.from_rpy(position, [0, pitch, yaw]) @ se3.from_rpy(
        np.zeros(3), [-math.pi / 2, 0, -math.pi / 2]
    )


def frames(count: int) -> list[Frame]:
    """Noisy 640 x 480 views from a lap of the room, each across its middle."""
    rng, result = np.random.default_rng(0), []
    for angle in np.arange(count) * 2 * math.pi / count:
        T = camera_pose([4 - 2.2 * math.cos(angle), 3 - 1.5 * math.sin(angle), 1.1], 0.2, angle)
        depth = depth_image(_ROOM, T, (480, 640), INTRINSICS)
        result.append(
            ((1 / (1 / depth + rng.normal(0, _NOISE, depth.shape))).astype(np.float32), T)
        )
    return result


def _median(work: Callable[..., object], cases: Sequence[tuple[Any, ...]]) -> float:
    seconds = []
    for case in cases:
        began = time.process_time()
        work(*case)
        seconds.append(time.process_time() - began)
    return float(np.median(seconds))


def _octomap(octomap: Any, views: list[Frame]) -> float:
    """In its quicker mode, which casts one ray for each cell that returns end in."""
    tree, clouds = octomap.OcTree(GRID.resolution), []
    for depth, T in views:
        rays = Rays.from_depth(depth, INTRINSICS)
        points = se3.apply(T, rays.directions * rays.ranges[:, None])
        clouds.append(
            (
                np.ascontiguousarray(points[GRID.to_cells(points)[:, 2] < GRID.shape[2]]),
                T[:3, 3].copy(),
            )
        )
    return _median(
        lambda points, origin: tree.insertPointCloud(points, origin, discretize=True), clouds
    )


def _open3d(open3d: Any, views: list[Frame]) -> float:
    """Its hashed TSDF, which keeps only blocks near surfaces, and so no free space."""
    tensor, (fx, fy, cx, cy) = open3d.core.Tensor, INTRINSICS
    volume = open3d.t.geometry.VoxelBlockGrid(
        ("tsdf", "weight"), (open3d.core.float32,) * 2, (1, 1), GRID.resolution, 8, 20_000
    )
    lens = tensor(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]))

    def fuse(image: Any, pose: Any) -> None:
        blocks = volume.compute_unique_block_coordinates(image, lens, pose, 1.0, 10.0, 2.0)
        volume.integrate(blocks, image, lens, pose, 1.0, 10.0, 2.0)

    return _median(
        fuse,
        [(open3d.t.geometry.Image(tensor(depth)), tensor(np.linalg.inv(T))) for depth, T in views],
    )


def _updates(occupancy: OccupancyGrid, views: list[Frame]) -> dict[str, dict[str, float]]:
    """Both fields: after a box has appeared at a random place, and after an image, whose noise flips cells all over."""
    fields, rng, after_box, after_frame = (
        IncrementalMap(occupancy),
        np.random.default_rng(0),
        [],
        [],
    )
    for depth, T in views:
        low = rng.uniform([2, 2, 0], [5.5, 3.5, 0]) / GRID.resolution
        box = Region.between(low, low + 0.5 / GRID.resolution, GRID.shape)
        before = occupancy.log_odds[box.slices].copy()
        occupancy.log_odds[box.slices] = MAX_LOG_ODDS
        fields.touch(box)
        after_box.append(_median(fields.update, [()]))
        occupancy.log_odds[box.slices] = before
        fields.touch(box)
        fields.touch(occupancy.fuse(Rays.from_depth(depth, INTRINSICS), T))
        after_frame.append(_median(fields.update, [()]))
    return {
        "box": {"steap": float(np.median(after_box))},
        "frame": {"steap": float(np.median(after_frame))},
    }


def measure(quick: bool) -> dict[str, Any]:
    """Seconds by job and library, the field's greatest difference from SciPy's, and the libraries that are missing."""
    views, occupancy = frames(4 if quick else 12), OccupancyGrid(GRID)
    passes, yardsticks = [], []
    for _ in range(1 if quick else 5):
        passes.append(
            _median(lambda depth, T: occupancy.fuse(Rays.from_depth(depth, INTRINSICS), T), views)
        )
        yardsticks.append(measure_yardstick())
    fuse = {"steap": float(np.median(passes))}
    solid, repeats = occupancy.occupied | occupancy.unknown, [()] * (2 if quick else 5)
    updates = _updates(occupancy, views)
    yardstick = float(np.median([*yardsticks, measure_yardstick()]))
    whole = {"steap": _median(lambda: signed_distance(solid, GRID.resolution), repeats)}
    began = time.process_time()
    cells = np.where(
        solid, 0.5 - distance_transform_edt(solid), distance_transform_edt(~solid) - 0.5
    )
    whole["scipy"] = time.process_time() - began
    error = float(np.abs(signed_distance(solid, GRID.resolution) - GRID.resolution * cells).max())
    peers = {
        "edt": (whole, lambda edt: _median(lambda: edt.sdf(solid, parallel=1), repeats)),
        "octomap": (fuse, lambda octomap: _octomap(octomap, views[:1] if quick else views)),
        "open3d": (fuse, lambda open3d: _open3d(open3d, views * 3)),
    }
    missing = []
    for name, (times, run) in peers.items():
        try:
            module = importlib.import_module(name)
        except (ImportError, OSError):
            missing.append(name)
        else:
            times[name] = run(module)
    seconds = {"fuse": fuse, "whole": whole, **updates}
    return {"seconds": seconds, "yardstick_s": yardstick, "error_m": error, "missing": missing}


def table(result: dict[str, Any]) -> str:
    yardstick = result["yardstick_s"]
    rows = [
        [
            _JOBS[job],
            name,
            f"{1000 * taken:.1f} ms = {taken / yardstick:.4f} Y",
            f"{taken / times['steap']:.1f} x",
        ]
        for job, times in result["seconds"].items()
        for name, taken in times.items()
    ]
    notes = [
        f"Y = {yardstick:.3f} s. The whole field is within {result['error_m']:.1e} m of SciPy's."
    ]
    notes += [
        f"{name} was not compared: pip install {_PACKAGES[name]}" for name in result["missing"]
    ]
    return (
        markdown(["8 x 6 x 1.5 m at 3 cm", "Library", "CPU time", "Of ours"], rows)
        + "\n\n"
        + "\n".join(notes)
    )
