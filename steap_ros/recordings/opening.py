"""One way in for every kind of recording."""

import math
import os
from collections.abc import Sequence

from steap_ros.errors import InputError
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.recordings.bag import BagRecording
from steap_ros.recordings.recording import Recording
from steap_ros.recordings.tum import TumRecording
from steap_ros.resources import user_path


def open_recording(
    path: str | os.PathLike[str],
    topics: Sequence[str] = (),
    intrinsics: Sequence[float] | None = None,
    depth_scale: float | None = None,
) -> Recording:
    """Open a bag or a TUM folder. `intrinsics` is (fx, fy, cx, cy), and `depth_scale` integer units a metre."""
    path, camera = user_path(path), None
    if intrinsics is not None:
        fx, fy, cx, cy = camera = Intrinsics(*intrinsics[:4])
        if not (1 <= fx < 1e6 and 1 <= fy < 1e6 and math.isfinite(cx + cy)):
            raise InputError(
                "--intrinsics should be FX FY CX CY in pixels, with focal lengths from 1 up"
            )
    if depth_scale is not None and not 1 <= depth_scale <= 1e6:
        raise InputError(
            "--depth-scale is the units in a metre, from 1 to 1,000,000: 1000 for millimetres"
        )
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises for an overlong name.
        raise InputError(f"{path}: no such file or folder")
    if not os.access(path, os.R_OK | (os.X_OK if path.is_dir() else 0)):
        raise InputError(f"{path}: permission denied")
    if path.name in ("metadata.yaml", "depth.txt"):
        path = path.parent
    if not (path / "depth.txt").is_file():
        return BagRecording(path, topics, camera, depth_scale)
    if topics:
        raise InputError(f"{path}: a TUM folder has no topics to choose from")
    return TumRecording(path, camera, depth_scale)
