"""steap localize"""

import math
import re
import sys
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.files import MAX_RADIANS, check_output, make_folder, replacing
from steap_ros.geometry import se2, se3
from steap_ros.localization.backend import Sums
from steap_ros.localization.backend_selection import choose_sums
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.loading import load_map
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.recording import Recording
from steap_ros.recordings.replay import Step, follow_base, follow_camera, tum_line
from steap_ros.resources import user_path
from steap_ros.settings import LocalizerSettings

_MIN_TRACKED = 0.5  # of the readings since the first pose


def execute(options: Namespace) -> int:
    start, out = _read_start(options.start), user_path(options.out)
    check_output(out, user_path(options.recording), user_path(options.map))
    backend, which = choose_sums(options.backend)
    recording = open_recording(
        user_path(options.recording), options.topic, options.intrinsics, options.depth_scale
    )
    world, pause = load_map(options.map), 0.1 if sys.stderr.isatty() else 10
    _check(recording, world, start)
    print(which, flush=True)
    poses, searched, missed = 0, 0, 0
    lines: dict[float, str] = {}  # Two sensors may share a stamp, or be recorded out of order.
    trouble = TaskError(Reason.TOO_LITTLE_TO_SEE, "no reading has any content")
    with tqdm(total=len(recording), unit=" readings", mininterval=pause) as bar:
        for stamp, result in _steps(recording, world, start, backend):
            bar.update()
            if not isinstance(result, TaskError):
                poses += 1
                lines[round(stamp, 6)] = tum_line(stamp, result)
            elif start is None and not poses:
                searched, trouble = searched + 1, result
            else:
                missed, trouble = missed + 1, result
    if not poses:
        raise TaskError(
            trouble.reason, f"no reading could be placed on the map. The last: {trouble}"
        )
    make_folder(out.parent)
    with replacing(out) as draft:
        draft.write_text("".join(lines[stamp] for stamp in sorted(lines)))
    notes = [f"it found itself after {searched} readings"] * (start is None)
    notes += [f"{missed} readings have no pose. The last: {trouble}"] * bool(missed)
    for note in recording.notes + notes:
        print(f"Note: {note}")
    print(f"Wrote {len(lines)} poses: {out}")
    if poses < _MIN_TRACKED * (poses + missed):
        raise TaskError(trouble.reason, "most of the recording could not be placed on the map")
    return 0


def _read_start(words: list[str] | None) -> FloatArray | None:
    """Three or seven numbers, which may come as one quoted word."""
    if words is None:
        return None
    text = " ".join(words)
    if len(text.split()) > 1 and (comma := re.search(r"(?<!\S)[-+]?\d+,\d+(?![\d.])", text)):
        raise InputError(
            f"--start: {comma[0]} has a decimal comma: write {comma[0].replace(',', '.')}"
        )
    try:
        numbers = np.array([float(word) for word in text.replace(",", " ").split()])
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) not in (3, 7) or not (np.abs(numbers) < 1e8).all():
        raise InputError(
            f"--start takes 'x y yaw', or 'x y z qx qy qz qw' for a free camera, not {text[:80]!r}"
        )
    if len(numbers) == 3 and abs(numbers[2]) > MAX_RADIANS:
        raise InputError(
            f"--start: a yaw of {numbers[2]:g} is more than two turns; angles are in radians, not degrees"
        )
    if len(numbers) == 7 and not 0.9 < math.hypot(*numbers[3:]) < 1.1:
        raise InputError(
            f"--start: the quaternion qx qy qz qw has length {math.hypot(*numbers[3:]):.3g}, not 1"
        )
    return numbers


def _check(recording: Recording, world: Map, start: FloatArray | None) -> None:
    has_scans = any(sensor.kind == "scan" for sensor in recording.sensors)
    if start is None:
        if not (world.grid.planar and has_scans):
            raise InputError("give --start: only a laser on a 2D map can find its own place")
        return
    cells = world.grid.to_cells(np.array([[start[0], start[1], 0]]))[0, :2]
    if len(start) == 3 and not ((cells > 0) & (cells < world.grid.shape[:2])).all():
        raise InputError(f"--start ({start[0]:g}, {start[1]:g}) is outside the map")
    free = all(
        sensor.kind == "depth" and sensor.frame == recording.base_frame
        for sensor in recording.sensors
    )
    if len(start) == 3 and free:
        raise InputError(
            "this camera is on no robot, so give its whole pose: --start x y z qx qy qz qw"
        )
    if len(start) == 7 and not has_scans:
        if world.grid.planar:
            raise InputError("a free camera needs a 3D map; for a robot, give --start x y yaw")
        if len(recording.sensors) > 1:
            topics = ", ".join(sensor.topic for sensor in recording.sensors)
            raise InputError(f"a free camera is one sensor: choose among {topics} with --topic")


def _steps(
    recording: Recording, world: Map, start: FloatArray | None, backend: Sums
) -> Iterator[Step]:
    readings = recording.readings()
    if start is not None and len(start) == 7:
        T_map_start = se3.from_quaternion(start[:3], start[3:])
        if all(sensor.kind != "scan" for sensor in recording.sensors):
            return follow_camera(readings, world, T_map_start, LocalizerSettings(), backend)
        start = se2.from_matrix(T_map_start)
    return follow_base(recording, readings, world, start, LocalizerSettings(), backend)
