"""A folder in the layout of the TUM RGB-D benchmark as a `Recording`.

It holds depth.txt, the 16-bit PNGs which that lists, and perhaps groundtruth.txt.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import errors_naming_file, read_text
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import DepthImage, RangeReading
from steap_ros.recordings.poses import add_track
from steap_ros.recordings.recording import RecordedSensor, Recording
from steap_ros.sensors.decoding import read_png

# The benchmark's own camera.
_DEFAULT_INTRINSICS = Intrinsics(525.0, 525.0, 319.5, 239.5)
_DEFAULT_SHAPE = (480, 640)  # rows and columns
_DEFAULT_DEPTH_SCALE = 5000.0  # units in a metre

_TOPIC = "depth.txt"
_MAX_TEXT_BYTES = 200_000_000
_DECIMAL_COMMA = re.compile(r"(?:^|[\s;])([-+]?\d+,\d+(?:[eE][-+]?\d+)?)(?=[\s;]|$)")
_SEPARATOR = re.compile(r"(?<=[\d.])\s*[,;]\s*")  # a comma or a semicolon after a number


class TumRecording(Recording):
    """One depth camera. Its optical frame is `camera`, which the ground truth places in `world`."""

    def __init__(
        self, path: Path, intrinsics: Intrinsics | None, depth_scale: float | None
    ) -> None:
        self.path = path
        self._intrinsics = intrinsics
        self._depth_scale = depth_scale or _DEFAULT_DEPTH_SCALE
        self.images = sorted(_read_image_list(path / "depth.txt"))
        self.sensors = [RecordedSensor(_TOPIC, "depth", "camera", len(self.images))]

        self.notes = []
        if not intrinsics:
            numbers = " ".join(f"{number:g}" for number in _DEFAULT_INTRINSICS)
            self.notes.append(f"assuming --intrinsics {numbers}")
        if not depth_scale:
            self.notes.append(f"assuming --depth-scale {_DEFAULT_DEPTH_SCALE:g}")

        self.frames = FrameTree(math.inf)
        self.fixed_frame = None
        self.odom_frame = None
        self.base_frame = "camera"
        if (path / "groundtruth.txt").exists():
            add_track(
                self.frames,
                "world",
                "camera",
                read_trajectory(path / "groundtruth.txt"),
                self.notes,
            )
            self.fixed_frame = "world"

    def readings(self, every: int = 1) -> Iterator[RangeReading]:
        for stamp, file in self.images[::every]:
            with errors_naming_file(file):
                pixels = read_png(file.read_bytes())
            if not self._intrinsics and pixels.shape != _DEFAULT_SHAPE:
                raise InputError(
                    f"{file}: not 640 x 480, so give the camera's --intrinsics FX FY CX CY"
                )
            image = DepthImage(pixels, self._intrinsics or _DEFAULT_INTRINSICS, self._depth_scale)
            yield RangeReading.of(stamp, "camera", image, _TOPIC)

    def why_no_poses(self) -> str:
        return "it has no groundtruth.txt"


def read_trajectory(path: Path) -> FloatArray:
    """The (N, 8) rows of a TUM trajectory file: t, x, y, z, qx, qy, qz, qw."""
    rows = []
    for number, line in _data_lines(path, columns=8):
        row = [_float_or_nan(word) for word in line.split()]
        is_complete = len(row) == 8 and all(map(math.isfinite, row))
        if not (is_complete and 0.9 < math.hypot(*row[4:]) < 1.1):
            raise InputError(
                f"{path}, line {number}: expected 't x y z qx qy qz qw' with a unit q, "
                f"found {line[:80]!r}"
            )
        rows.append(row)
    return np.array(rows)


def _read_image_list(path: Path) -> Iterator[tuple[float, Path]]:
    """Yield the stamp and the file of each image."""
    for number, line in _data_lines(path, columns=2):
        stamp, *rest = line.split(maxsplit=1)
        name = rest[0] if rest else ""
        if not (name and name.isprintable() and math.isfinite(_float_or_nan(stamp))):
            raise InputError(
                f"{path}, line {number}: expected a stamp and a file name, found {line[:80]!r}"
            )
        yield float(stamp), path.parent / name.replace("\\", "/")


def _data_lines(path: Path, columns: int) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither empty nor a comment.

    Commas and semicolons between the columns become blanks.
    """
    text = read_text(path, _MAX_TEXT_BYTES)
    lines = [line.partition("#")[0].strip() for line in text.split("\n")]
    if not any(lines):
        raise InputError(f"{path}: it lists nothing")
    for number, line in enumerate(lines, start=1):
        if "," in line and (match := _DECIMAL_COMMA.search(line)):
            written = match[1]
            meant = written.replace(",", ".")
            raise InputError(f"{path}, line {number}: {written} has a decimal comma: write {meant}")
        if line:
            yield number, _SEPARATOR.sub(" ", line, count=columns - 1)


def _float_or_nan(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
