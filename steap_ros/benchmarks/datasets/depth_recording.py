"""Map the even frames of a depth recording, and align the odd ones from a wrong guess, beside Open3D's ICP."""

import importlib.util
import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import markdown
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import TaskError
from steap_ros.geometry import se3
from steap_ros.localization.camera_icp import align_camera
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.messages.rays import DepthRays, Rays, pixel_directions
from steap_ros.recordings.map_extent import choose_grid, placed
from steap_ros.recordings.opening import open_recording
from steap_ros.settings import LocalizerSettings

_RESOLUTION, _SHIFT, _TURN = 0.03, 0.05, math.radians(3)
_STRIDE, _CORRESPONDENCE = 8, 0.1  # Open3D's: pixels, and metres

_Aligner = Callable[[DepthRays, FloatArray], FloatArray]


def measure(folder: Path, settings: LocalizerSettings, quick: bool) -> dict[str, Row]:
    """Each method's errors and times. A time runs from the image in metres to the pose."""
    recording = open_recording(folder)
    occupancy, cloud, frames = OccupancyGrid(choose_grid(recording, _RESOLUTION)), [], []
    for n, (reading, T) in enumerate(
        tqdm(placed(recording, recording.readings()), "mapping", len(recording))
    ):
        rays = reading.rays()
        assert isinstance(rays, DepthRays)
        if n % 2 == 0:
            occupancy.fuse(rays, T)
            cloud.append(se3.apply(T, _every_eighth(rays)))
        elif not quick or n % 20 == 1:
            frames.append((rays, T))
    world, rng = occupancy.to_map(), np.random.default_rng(0)
    guesses = [_disturbed(T, rng) for _, T in frames]

    def ours(rays: DepthRays, guess: FloatArray) -> FloatArray:
        return align_camera(
            world, Rays.from_depth(rays.depth, rays.intrinsics), guess, settings
        ).T_map_sensor

    methods: dict[str, _Aligner] = {"steap": ours}
    if importlib.util.find_spec("open3d"):
        methods["Open3D"] = _open3d(np.vstack(cloud))
    return {name: _score(name, align, frames, guesses) for name, align in methods.items()}


def _disturbed(T: FloatArray, rng: np.random.Generator) -> FloatArray:
    shift, turn = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    return T @ se3.pose(_SHIFT * shift, Rotation.from_rotvec(_TURN * turn))


def _every_eighth(rays: DepthRays) -> FloatArray:
    depth = rays.depth[::_STRIDE, ::_STRIDE]
    directions = pixel_directions(rays.depth.shape, rays.intrinsics).reshape(*rays.depth.shape, 3)
    valid = (depth > 0) & np.isfinite(depth)
    kept = directions[::_STRIDE, ::_STRIDE][valid]
    return kept * (depth[valid] / kept[:, 2])[:, None]


def _open3d(points_map: FloatArray) -> _Aligner:
    """Point-to-plane, against the same frames thinned to the same cells."""
    open3d = importlib.import_module("open3d")
    registration, cloud, vectors = (
        open3d.pipelines.registration,
        open3d.geometry.PointCloud,
        open3d.utility.Vector3dVector,
    )
    target = cloud(vectors(points_map)).voxel_down_sample(_RESOLUTION)
    target.estimate_normals()
    to_plane = registration.TransformationEstimationPointToPlane()

    def align(rays: DepthRays, guess: FloatArray) -> FloatArray:
        source = cloud(vectors(_every_eighth(rays)))
        return np.array(
            registration.registration_icp(
                source, target, _CORRESPONDENCE, guess, to_plane
            ).transformation
        )

    return align


def _score(
    name: str,
    align: _Aligner,
    frames: list[tuple[DepthRays, FloatArray]],
    guesses: list[FloatArray],
) -> Row:
    row: Row = {"errors_m": [], "errors_deg": [], "seconds": [], "refused": 0}
    for (rays, truth), guess in zip(tqdm(frames, name), guesses, strict=True):
        began = time.process_time()
        try:
            found = align(rays, guess)
        except TaskError:  # The guess is scored instead.
            found, row["refused"] = guess, row["refused"] + 1
        row["seconds"].append(time.process_time() - began)
        row["errors_m"].append(math.dist(found[:3, 3], truth[:3, 3]))
        row["errors_deg"].append(
            math.degrees(Rotation.from_matrix(found[:3, :3].T @ truth[:3, :3]).magnitude())
        )
    return row


def table(results: dict[str, Row], yardstick: float) -> str:
    lines = []
    for name, row in results.items():
        errors = [
            *100 * np.percentile(row["errors_m"], [50, 95]),
            *np.percentile(row["errors_deg"], [50, 95]),
        ]
        seconds = float(np.median(row["seconds"]))
        figures = [
            *(f"{error:.2f}" for error in errors),
            f"{1000 * seconds:.1f}",
            f"{seconds / yardstick:.4f}",
        ]
        lines.append([name, len(row["seconds"]), row["refused"], *figures])
    header = [
        "TUM fr1/rpy",
        "Frames",
        "Refused",
        "Median cm",
        "p95",
        "Median deg",
        "p95",
        "ms a frame",
        "Y a frame",
    ]
    return markdown(header, lines) + "\n\nOpen3D is not installed: pip install open3d-cpu" * (
        "Open3D" not in results
    )
