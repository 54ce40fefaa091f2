"""The benchmark of laser localization in real buildings.

A building is mapped from scans at corrected poses. Its raw drive is then tracked from the known
start, and the robot is localized globally from random places along that drive.
"""

import contextlib
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import format_optional, markdown_table
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import TaskError
from steap_ros.geometry import se2
from steap_ros.localization.pose_tracker import PoseTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.messages.rays import Rays
from steap_ros.recordings.map_extent import choose_grid, with_poses
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.tum import read_trajectory
from steap_ros.settings import LocalizerSettings

# The median and the 95th percentile of the error of plain robust Gauss-Newton, in metres.
BASELINES = {"intel": (0.018, 0.053), "fr079": (0.026, 0.073)}

_RESOLUTION = 0.05  # metres
_SPARSE_SCANS = 200  # about so many scans make the sparse map
_SEARCH_DISTANCE = 10.0  # metres of travel in which the robot has to find itself
_SEARCH_TOLERANCE = 0.5  # metres and radians from the reference, for an answer to be right


class DriveScan(NamedTuple):
    """One scan of the raw drive. The fields are the arguments of `PoseTracker.update`."""

    stamp: float
    rays: Rays
    T_base_sensor: FloatArray  # (4, 4)
    T_odom_base: FloatArray  # (3,)


@dataclass(frozen=True, eq=False)
class Building:
    """A building's map, a drive through it, and the reference poses of that drive."""

    name: str
    world: Map
    as_ros_map: Map  # the same cells, without the positions of the surfaces within them
    sparse: Map  # from a few of the same scans
    scans: list[DriveScan]
    start: FloatArray  # (3,) T_map_base
    reference: dict[int, FloatArray]  # (3,) T_map_base, by the index of the scan

    @classmethod
    def read(cls, folder: Path) -> "Building":
        """Load a folder with the bags `mapping` and `drive`, reference.tum and start.txt."""
        survey = open_recording(folder / "mapping")
        drive = open_recording(folder / "drive")
        occupancy = OccupancyGrid(choose_grid(survey, _RESOLUTION))
        sparse = OccupancyGrid(occupancy.grid)
        every = max(round(len(survey) / _SPARSE_SCANS), 1)
        for index, (reading, T_map_sensor) in enumerate(with_poses(survey, survey.readings())):
            occupancy.fuse(reading.rays(), T_map_sensor)
            if index % every == 0:
                sparse.fuse(reading.rays(), T_map_sensor)

        scans = []
        for reading in map(drive.deskewed, drive.readings()):
            stamp = reading.stamp
            T_odom_base = drive.lookup(str(drive.odom_frame), drive.base_frame, stamp)
            T_base_sensor = drive.lookup(drive.base_frame, reading.frame, stamp)
            if T_odom_base is not None and T_base_sensor is not None:
                planar_odometry = se2.from_matrix(T_odom_base)
                scans.append(DriveScan(stamp, reading.rays(), T_base_sensor, planar_odometry))

        stamps = np.array([scan.stamp for scan in scans])
        reference = {
            int(np.abs(stamps - stamp).argmin()): np.array([x, y, 2 * math.atan2(qz, qw)])
            for stamp, x, y, _, _, _, qz, qw in read_trajectory(folder / "reference.tum")
        }
        as_ros_map = Map.from_cells(occupancy.grid, occupancy.occupied, occupancy.unknown)
        start = np.loadtxt(folder / "start.txt")
        maps = occupancy.to_map(), as_ros_map, sparse.to_map()
        return cls(folder.name, *maps, scans, start, reference)


def measure(building: Building, other_map: Map, settings: LocalizerSettings, quick: bool) -> Row:
    """Track and search in one building. On `other_map`, another's, no search may succeed."""
    positions = np.array([scan.T_odom_base[:2] for scan in building.scans])
    travel = np.append(0, np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=1)))
    starts = np.random.default_rng(0).uniform(0, travel[-1] - _SEARCH_DISTANCE, 5 if quick else 50)
    spans = np.searchsorted(travel, np.column_stack([starts, starts + _SEARCH_DISTANCE])).tolist()

    def search(world: Map, span: list[int]) -> Row:
        return _search(building, world, span, travel, settings)

    search(building.world, spans[0])  # This loads the kernels, which must not be timed.
    searches = [search(building.world, span) for span in tqdm(spans, "finding itself")]
    on_another_map = [search(other_map, span) for span in spans[: len(spans) // 5]]
    with_ros_map = replace(building, world=building.as_ros_map)
    on_ros_map = _track(with_ros_map, settings, 200 if quick else None)
    with_sparse_map = replace(building, world=building.sparse)
    row = _track(building, settings, 1000 if quick else None)
    row["on_sparse_map"] = _track(with_sparse_map, settings, 200 if quick else None)
    return row | {"on_ros_map": on_ros_map, "searches": searches, "on_another_map": on_another_map}


def tables(results: dict[str, Row], yardstick: float) -> list[str]:
    """The Markdown tables of tracking and of searching, with times in yardsticks."""
    tracking = []
    searching = []
    for name, row in results.items():
        baseline = " / ".join(f"{100 * error:.1f}" for error in BASELINES[name])
        tracking.append(_tracking_line(name, row, baseline, yardstick))
        tracking.append(_tracking_line(f"{name}, as a ROS map", row["on_ros_map"], "-", yardstick))
        label = f"{name}, mapped from {_SPARSE_SCANS} scans"
        tracking.append(_tracking_line(label, row["on_sparse_map"], "-", yardstick))
        searching.append(_search_line(name, row, yardstick))
    errors = ["Median cm", "p95", "Worst"]
    tracking_header = ["Tracking", "Scans", "Refused", *errors, "Baseline", "Scans a Y"]
    counts = ["Right", "Unsure", "Wrong"]
    costs = ["Median travel m", "Longest call Y"]
    search_header = ["Finding itself", *counts, *costs, "On the wrong map"]
    return [markdown_table(tracking_header, tracking), markdown_table(search_header, searching)]


def _track(building: Building, settings: LocalizerSettings, max_scans: int | None) -> Row:
    """Track the drive from its known start, and measure the error at each reference pose."""
    scans = building.scans[:max_scans]
    tracker = PoseTracker(settings)
    tracker.set_initial_pose(building.start)
    T_map_odom = se2.compose(building.start, se2.inverse(scans[0].T_odom_base))
    errors = []
    refused = 0
    seconds = 0.0
    for index, scan in enumerate(tqdm(scans, building.name, unit=" scans")):
        began = time.process_time()
        try:
            tracker.update(building.world, *scan)
            T_map_odom = se2.compose(tracker.T_map_base, se2.inverse(scan.T_odom_base))
        except TaskError:  # Odometry's pose is scored instead.
            refused += 1
        seconds += time.process_time() - began
        if index in building.reference:
            T_map_base = se2.compose(T_map_odom, scan.T_odom_base)
            errors.append(math.dist(T_map_base[:2], building.reference[index][:2]))
    return {"scans": len(scans), "refused": refused, "seconds": seconds, "errors_m": errors}


def _search(
    building: Building, world: Map, span: list[int], travel: FloatArray, settings: LocalizerSettings
) -> Row:
    """Localize globally between the first and the last scan of `span`.

    An answer is scored where tracking it reaches the next reference pose. `travel` holds the
    metres driven up to each scan.
    """
    first, last = span
    tracker = PoseTracker(settings)
    found_after = None  # metres
    longest_call = 0.0  # seconds
    for index in range(first, len(building.scans)):
        if found_after is None and index > last:
            break
        began = time.process_time()
        pose = None
        with contextlib.suppress(TaskError):
            pose = tracker.update(world, *building.scans[index]).T_map_base
        longest_call = max(longest_call, time.process_time() - began)
        if found_after is None and pose is not None:
            found_after = float(travel[index] - travel[first])
        if found_after is not None and index in building.reference:
            is_right = (
                pose is not None
                and np.abs(se2.between(pose, building.reference[index])).max() < _SEARCH_TOLERANCE
            )
            result = "right" if is_right else "wrong"
            return {"result": result, "travel_m": found_after, "longest_s": longest_call}
    return {"result": "unsure" if found_after is None else "wrong", "longest_s": longest_call}


def _tracking_line(label: str, run: Row, baseline: str, yardstick: float) -> list[object]:
    errors = [f"{100 * error:.2f}" for error in np.percentile(run["errors_m"], [50, 95, 100])]
    rate = f"{run['scans'] * yardstick / run['seconds']:.0f}"
    return [label, run["scans"], run["refused"], *errors, baseline, rate]


def _search_line(name: str, row: Row, yardstick: float) -> list[object]:
    searches = row["searches"]
    results = [search["result"] for search in searches]
    counts = [results.count(result) for result in ("right", "unsure", "wrong")]
    travel = [search["travel_m"] for search in searches if search["result"] == "right"]
    median_travel = format_optional(float(np.median(travel)) if travel else None, ".1f")
    longest_call = f"{max(search['longest_s'] for search in searches) / yardstick:.2f}"
    on_another_map = row["on_another_map"]
    false_positives = sum(search["result"] != "unsure" for search in on_another_map)
    return [name, *counts, median_travel, longest_call, f"{false_positives}/{len(on_another_map)}"]
