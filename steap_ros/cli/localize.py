"""`steap localize`: track a recording on a map, and write its poses as a TUM trajectory."""

import math
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.files import (
    MAX_RADIANS,
    atomic_write,
    check_output,
    errors_naming_file,
    make_output_folder,
)
from steap_ros.geometry import se2, se3
from steap_ros.localization.backend import IcpBackend
from steap_ros.localization.backend_selection import choose_icp_backend
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.loading import load_map
from steap_ros.mapping.formats.ros_map import map_files
from steap_ros.recordings.opening import open_recording, recording_files
from steap_ros.recordings.recording import Recording
from steap_ros.recordings.replay import (
    ReplayStep,
    track_base,
    track_camera,
    tum_line,
)
from steap_ros.resources import user_path
from steap_ros.settings import LocalizerSettings

_MIN_TRACKED_FRACTION = 0.5  # of the readings since the first pose, for the command to succeed
# How many numbers --start has.
_PLANAR_POSE = 3  # x y yaw
_FULL_POSE = 7  # x y z qx qy qz qw
_OWN_LINE = re.compile(rb"(-?\d+\.\d{6} ){7}-?\d\.\d{6}\n")  # as `tum_line` has it
_MAX_LINE_BYTES = 1000
_DECIMAL_COMMA = re.compile(r"(?<!\S)[-+]?\d+,\d+(?![\d.])")


class _Results:
    """Collects the poses of a replay, and counts the readings that have none."""

    def __init__(self, has_start: bool) -> None:
        self._has_start = has_start
        # By stamp, because two sensors may share one, or be recorded out of order.
        self.lines: dict[float, str] = {}
        self.tracked = 0
        self.searched = 0  # readings before the robot found itself
        self.missed = 0
        self.last_error = TaskError(Reason.TOO_LITTLE_TO_SEE, "no reading has any content")

    def add(self, step: ReplayStep) -> None:
        if not isinstance(step.result, TaskError):
            self.tracked += 1
            self.lines[round(step.stamp, 6)] = tum_line(step.stamp, step.result)
            return
        self.last_error = step.result
        if self._has_start or self.tracked:
            self.missed += 1
        else:
            self.searched += 1

    def notes(self) -> Iterator[str]:
        if not self._has_start:
            yield f"it found itself after {self.searched} readings"
        if self.missed:
            yield f"{self.missed} readings have no pose. The last: {self.last_error}"


def execute(options: Namespace) -> int:
    """Run the command, and return its exit status."""
    start = _parse_start(options.start)
    out = user_path(options.out)
    source = user_path(options.recording)
    check_output(out, *recording_files(source), *map_files(user_path(options.map)))
    _check_may_replace(out)
    backend, backend_message = choose_icp_backend(options.backend)
    recording = open_recording(source, options.topic, options.intrinsics, options.depth_scale)
    world = load_map(options.map)
    _check_start(recording, world, start)
    print(backend_message, flush=True)

    results = _Results(has_start=start is not None)
    refresh_seconds = 0.1 if sys.stderr.isatty() else 10
    with tqdm(total=len(recording), unit=" readings", mininterval=refresh_seconds) as progress:
        for step in _replay(recording, world, start, backend):
            progress.update()
            results.add(step)
    error = results.last_error
    if not results.tracked:
        raise TaskError(error.reason, f"no reading could be placed on the map. The last: {error}")

    make_output_folder(out.parent)
    with atomic_write(out) as draft:
        draft.write_text("".join(results.lines[stamp] for stamp in sorted(results.lines)))
    for note in (*recording.notes, *results.notes()):
        print(f"Note: {note}")
    print(f"Wrote {len(results.lines)} poses: {out}")
    if results.tracked < _MIN_TRACKED_FRACTION * (results.tracked + results.missed):
        raise TaskError(error.reason, "most of the recording could not be placed on the map")
    return 0


def _check_may_replace(out: Path) -> None:
    """Raise `InputError` if there is a file that is not to the letter as this command writes."""
    if not out.is_file():
        return
    with errors_naming_file(out), out.open("rb") as file:
        lines = iter(partial(file.readline, _MAX_LINE_BYTES), b"")
        if not all(map(_OWN_LINE.fullmatch, lines)):
            raise InputError("steap did not write that file; remove it, or choose another name")


def _parse_start(words: list[str] | None) -> FloatArray | None:
    """The three or seven numbers of --start, which may come as one quoted word."""
    if words is None:
        return None
    text = " ".join(words)
    if len(text.split()) > 1 and (match := _DECIMAL_COMMA.search(text)):
        raise InputError(
            f"--start: {match[0]} has a decimal comma: write {match[0].replace(',', '.')}"
        )
    try:
        numbers = np.array([float(word) for word in text.replace(",", " ").split()])
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) not in (_PLANAR_POSE, _FULL_POSE) or not (np.abs(numbers) < 1e8).all():
        raise InputError(
            f"--start takes 'x y yaw', or 'x y z qx qy qz qw' for a free camera, not {text[:80]!r}"
        )
    if len(numbers) == _PLANAR_POSE:
        yaw = numbers[2]
        if abs(yaw) > MAX_RADIANS:
            raise InputError(
                f"--start: a yaw of {yaw:g} is more than two turns; "
                "angles are in radians, not degrees"
            )
    else:
        norm = math.hypot(*numbers[3:])
        if not 0.9 < norm < 1.1:
            raise InputError(f"--start: the quaternion qx qy qz qw has length {norm:.3g}, not 1")
    return numbers


def _check_start(recording: Recording, world: Map, start: FloatArray | None) -> None:
    """Raise `InputError` if this kind of start does not suit the recording and the map."""
    if start is None:
        if not (world.grid.planar and _has_scans(recording)):
            raise InputError("give --start: only a laser on a 2D map can find its own place")
    elif len(start) == _PLANAR_POSE:
        x, y, _ = start
        cell = world.grid.to_grid_coordinates(np.array([[x, y, 0]]))[0, :2]
        if not ((cell > 0) & (cell < world.grid.shape[:2])).all():
            raise InputError(f"--start ({x:g}, {y:g}) is outside the map")
        is_free_camera = all(
            sensor.kind == "depth" and sensor.frame == recording.base_frame
            for sensor in recording.sensors
        )
        if is_free_camera:
            raise InputError(
                "this camera is on no robot, so give its whole pose: --start x y z qx qy qz qw"
            )
    elif not _has_scans(recording):
        if world.grid.planar:
            raise InputError("a free camera needs a 3D map; for a robot, give --start x y yaw")
        if len(recording.sensors) > 1:
            topics = ", ".join(sensor.topic for sensor in recording.sensors)
            raise InputError(f"a free camera is one sensor: choose among {topics} with --topic")


def _replay(
    recording: Recording, world: Map, start: FloatArray | None, backend: IcpBackend
) -> Iterator[ReplayStep]:
    """Track a free camera if the start is a full pose and there is no laser, and else a robot."""
    readings = recording.readings()
    if start is not None and len(start) == _FULL_POSE:
        T_map_start = se3.from_quaternion(start[:3], start[3:])
        if not _has_scans(recording):
            return track_camera(readings, world, T_map_start, LocalizerSettings(), backend)
        start = se2.from_matrix(T_map_start)
    return track_base(recording, readings, world, start, LocalizerSettings(), backend)


def _has_scans(recording: Recording) -> bool:
    return any(sensor.kind == "scan" for sensor in recording.sensors)
