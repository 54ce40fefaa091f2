"""The benchmark of a hand-held depth camera, beside Open3D's ICP.

The even frames of a recording are mapped at their true poses. Each odd frame is then aligned to
that map from a wrong guess.
"""

import importlib.util
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import markdown_table
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import TaskError
from steap_ros.geometry import se3
from steap_ros.localization.camera_icp import align_camera
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.messages.rays import DepthRays, Rays, pixel_directions
from steap_ros.recordings.map_extent import choose_grid, with_poses
from steap_ros.recordings.opening import open_recording
from steap_ros.resources import install_command
from steap_ros.settings import LocalizerSettings

_RESOLUTION = 0.03  # metres
_GUESS_OFFSET = 0.05  # metres from the true pose
_GUESS_ROTATION = math.radians(3)
_QUICK_STRIDE = 20  # A quick run aligns one frame in this many.
_OPEN3D_STRIDE = 8  # pixels
_OPEN3D_MAX_CORRESPONDENCE = 0.1  # metres

# Takes an image and a (4, 4) guess of T_map_camera, and gives the aligned pose.
_Aligner = Callable[[DepthRays, FloatArray], FloatArray]


class _Trial(NamedTuple):
    """One image to align, with the true and the guessed (4, 4) T_map_camera."""

    rays: DepthRays
    truth: FloatArray
    guess: FloatArray


def measure(folder: Path, settings: LocalizerSettings, quick: bool) -> dict[str, Row]:
    """Each method's errors and CPU times. A time runs from the image in metres to the pose."""
    recording = open_recording(folder)
    occupancy = OccupancyGrid(choose_grid(recording, _RESOLUTION))
    rng = np.random.default_rng(0)
    clouds_map = []
    trials = []
    frames = tqdm(with_poses(recording, recording.readings()), "mapping", len(recording))
    for index, (reading, T_map_camera) in enumerate(frames):
        rays = reading.rays()
        assert isinstance(rays, DepthRays)
        if index % 2 == 0:
            occupancy.fuse(rays, T_map_camera)
            clouds_map.append(se3.apply(T_map_camera, _subsampled_points(rays)))
        elif not quick or index % _QUICK_STRIDE == 1:
            trials.append(_Trial(rays, T_map_camera, _perturbed(T_map_camera, rng)))
    world = occupancy.to_map()

    def align(rays: DepthRays, guess: FloatArray) -> FloatArray:
        # The rays are made anew, so that making them counts towards the time.
        fresh_rays = Rays.from_depth(rays.depth, rays.intrinsics)
        return align_camera(world, fresh_rays, guess, settings).T_map_sensor

    methods: dict[str, _Aligner] = {"steap": align}
    if importlib.util.find_spec("open3d"):
        methods["Open3D"] = _open3d_aligner(np.vstack(clouds_map))
    return {name: _score(name, method, trials) for name, method in methods.items()}


def table(results: dict[str, Row], yardstick: float) -> str:
    """The results of `measure` in Markdown. Times are also given in yardsticks of those seconds."""
    lines = []
    for name, row in results.items():
        errors_cm = 100 * np.percentile(row["errors_m"], [50, 95])
        errors_deg = np.percentile(row["errors_deg"], [50, 95])
        errors = [f"{error:.2f}" for error in (*errors_cm, *errors_deg)]
        seconds = float(np.median(row["seconds"]))
        times = [f"{1000 * seconds:.1f}", f"{seconds / yardstick:.4f}"]
        lines.append([name, len(row["seconds"]), row["refused"], *errors, *times])
    error_header = ["Median cm", "p95", "Median deg", "p95"]
    header = ["TUM fr1/rpy", "Frames", "Refused", *error_header, "ms a frame", "Y a frame"]
    text = markdown_table(header, lines)
    if "Open3D" not in results:
        text += f"\n\nOpen3D is not installed: {install_command('peers')}"
    return text


def _perturbed(T: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A (4, 4) pose, moved and turned by fixed amounts in random directions."""
    direction, axis = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    return T @ se3.pose(_GUESS_OFFSET * direction, Rotation.from_rotvec(_GUESS_ROTATION * axis))


def _subsampled_points(rays: DepthRays) -> FloatArray:
    """The (N, 3) points that Open3D is given of an image, in the camera's frame."""
    lattice = np.s_[::_OPEN3D_STRIDE, ::_OPEN3D_STRIDE]
    depth = rays.depth[lattice]
    valid = (depth > 0) & np.isfinite(depth)
    all_directions = pixel_directions(rays.depth.shape, rays.intrinsics)
    directions = all_directions.reshape(*rays.depth.shape, 3)[lattice][valid]
    return directions * (depth[valid] / directions[:, 2])[:, None]


def _open3d_aligner(points_map: FloatArray) -> _Aligner:
    """Point-to-plane ICP against the mapped frames, downsampled to the map's resolution."""
    open3d = importlib.import_module("open3d")
    registration = open3d.pipelines.registration
    target = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points_map))
    target = target.voxel_down_sample(_RESOLUTION)
    target.estimate_normals()
    point_to_plane = registration.TransformationEstimationPointToPlane()

    def align(rays: DepthRays, guess: FloatArray) -> FloatArray:
        source = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(_subsampled_points(rays)))
        result = registration.registration_icp(
            source, target, _OPEN3D_MAX_CORRESPONDENCE, guess, point_to_plane
        )
        return np.array(result.transformation)

    return align


def _score(name: str, align: _Aligner, trials: list[_Trial]) -> Row:
    row: Row = {"errors_m": [], "errors_deg": [], "seconds": [], "refused": 0}
    for rays, truth, guess in tqdm(trials, name):
        began = time.process_time()
        try:
            found = align(rays, guess)
        except TaskError:  # The guess is scored instead.
            found = guess
            row["refused"] += 1
        row["seconds"].append(time.process_time() - began)
        rotation_error = Rotation.from_matrix(found[:3, :3].T @ truth[:3, :3])
        row["errors_m"].append(math.dist(found[:3, 3], truth[:3, 3]))
        row["errors_deg"].append(math.degrees(rotation_error.magnitude()))
    return row
