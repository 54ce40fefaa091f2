"""Folders laid out as in the TUM RGB-D benchmark: depth.txt, 16-bit PNGs, and perhaps groundtruth.txt."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import read_text, reading
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import DepthImage, RangeReading
from steap_ros.recordings.poses import add_track
from steap_ros.recordings.recording import Recording, Sensor
from steap_ros.sensors.decoding import read_png

_INTRINSICS, _SHAPE, _DEPTH_SCALE = (
    Intrinsics(525.0, 525.0, 319.5, 239.5),
    (480, 640),
    5000.0,
)  # the benchmark's defaults
_MAX_BYTES = 200_000_000
_DECIMAL_COMMA = re.compile(r"(?:^|[\s;])([-+]?\d+,\d+(?:[eE][-+]?\d+)?)(?=[\s;]|$)")
_SEPARATOR = re.compile(r"(?<=[\d.])\s*[,;]\s*")


class TumRecording(Recording):
    """The optical frame is `camera`, and the ground truth places it in `world`."""

    def __init__(
        self, path: Path, intrinsics: Intrinsics | None, depth_scale: float | None
    ) -> None:
        self.path, self._intrinsics, self._scale = path, intrinsics, depth_scale or _DEPTH_SCALE
        self.images = sorted(_read_list(path / "depth.txt"))
        self.sensors = [Sensor("depth.txt", "depth", "camera", len(self.images))]
        self.notes = (
            []
            if intrinsics
            else ["assuming --intrinsics " + " ".join(f"{n:g}" for n in _INTRINSICS)]
        )
        self.notes += [] if depth_scale else [f"assuming --depth-scale {_DEPTH_SCALE:g}"]
        self.frames, self.fixed_frame, self.odom_frame, self.base_frame = (
            FrameTree(math.inf),
            None,
            None,
            "camera",
        )
        if (path / "groundtruth.txt").exists():
            add_track(self.frames, "world", "camera", read_trajectory(path / "groundtruth.txt"))
            self.fixed_frame = "world"

    def readings(self, every: int = 1) -> Iterator[RangeReading]:
        for stamp, file in self.images[::every]:
            with reading(file):
                pixels = read_png(file.read_bytes())
            if not self._intrinsics and pixels.shape != _SHAPE:
                raise InputError(
                    f"{file}: not 640 x 480, so give the camera's --intrinsics FX FY CX CY"
                )
            image = DepthImage(pixels, self._intrinsics or _INTRINSICS, self._scale)
            yield RangeReading.of(stamp, "camera", image, self.sensors[0].topic)

    def why_no_poses(self) -> str:
        return "it has no groundtruth.txt"


def read_trajectory(path: Path) -> FloatArray:
    """(N, 8) rows of t x y z qx qy qz qw."""
    rows = []
    for number, line in _lines(path, columns=8):
        row = [_number(word) for word in line.split()]
        if (
            len(row) != 8
            or not all(map(math.isfinite, row))
            or not 0.9 < math.hypot(*row[4:]) < 1.1
        ):
            raise InputError(
                f"{path}, line {number}: expected 't x y z qx qy qz qw' with a unit q, found {line[:80]!r}"
            )
        rows.append(row)
    return np.array(rows)


def _read_list(path: Path) -> Iterator[tuple[float, Path]]:
    for number, line in _lines(path, columns=2):
        stamp, *name = line.split(maxsplit=1)
        if not name or not math.isfinite(_number(stamp)) or not name[0].isprintable():
            raise InputError(
                f"{path}, line {number}: expected a stamp and a file name, found {line[:80]!r}"
            )
        yield float(stamp), path.parent / name[0].replace("\\", "/")


def _lines(path: Path, columns: int) -> Iterator[tuple[int, str]]:
    """Those that are neither empty nor comments, with their numbers. Columns are set apart by blanks."""
    lines = [line.partition("#")[0].strip() for line in read_text(path, _MAX_BYTES).split("\n")]
    if not any(lines):
        raise InputError(f"{path}: it lists nothing")
    for number, line in enumerate(lines, start=1):
        if "," in line and (found := _DECIMAL_COMMA.search(line)):
            comma, point = found[1], found[1].replace(",", ".")
            raise InputError(f"{path}, line {number}: {comma} has a decimal comma: write {point}")
        if line:
            yield number, _SEPARATOR.sub(" ", line, count=columns - 1)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
