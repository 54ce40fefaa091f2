"""Opens a recording of any kind."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from steap_ros.errors import InputError
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.recordings.bag import BagRecording
from steap_ros.recordings.recording import Recording
from steap_ros.recordings.storage import BAG_SUFFIXES
from steap_ros.recordings.tum import TumRecording
from steap_ros.resources import user_path

_INDEX_FILES = ("metadata.yaml", "depth.txt")  # of a ROS 2 bag and of a TUM folder


def open_recording(
    path: str | os.PathLike[str],
    topics: Sequence[str] = (),
    intrinsics: Sequence[float] | None = None,
    depth_scale: float | None = None,
) -> Recording:
    """Open a ROS bag or a TUM folder. Raises `InputError` if it cannot be read.

    `topics` chooses among a bag's range sensors. `intrinsics` is (fx, fy, cx, cy) in pixels, for
    every depth image. `depth_scale` is the number of integer depth units in a metre.
    """
    path = user_path(path)
    camera = None if intrinsics is None else _checked_intrinsics(intrinsics)
    if depth_scale is not None and not 1 <= depth_scale <= 1e6:
        raise InputError(
            "--depth-scale is the units in a metre, from 1 to 1,000,000: 1000 for millimetres"
        )
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises for an overlong name.
        raise InputError(f"{path}: no such file or folder")
    access_mode = (os.R_OK | os.X_OK) if path.is_dir() else os.R_OK
    if not os.access(path, access_mode):
        raise InputError(f"{path}: permission denied")
    if path.name in _INDEX_FILES:
        path = path.parent
    if not (path / "depth.txt").is_file():
        return BagRecording(path, topics, camera, depth_scale)
    if topics:
        raise InputError(f"{path}: a TUM folder has no topics to choose from")
    return TumRecording(path, camera, depth_scale)


def recording_files(path: Path) -> list[Path]:
    """The path of a recording, and those of the files in its folder that are part of it."""
    folder = path.parent if path.name in _INDEX_FILES else path
    patterns = (*_INDEX_FILES, "groundtruth.txt", *(f"*{suffix}" for suffix in BAG_SUFFIXES))
    is_folder = os.path.isdir(folder)  # noqa: PTH112 - Path.is_dir raises for an overlong name.
    return [path, *(file for pattern in patterns if is_folder for file in folder.glob(pattern))]


def _checked_intrinsics(numbers: Sequence[float]) -> Intrinsics:
    fx, fy, cx, cy = numbers
    if not (1 <= fx < 1e6 and 1 <= fy < 1e6 and math.isfinite(cx + cy)):
        raise InputError(
            "--intrinsics should be FX FY CX CY in pixels, with focal lengths from 1 up"
        )
    return Intrinsics(fx, fy, cx, cy)
