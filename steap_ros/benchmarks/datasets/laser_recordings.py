"""Map a building from corrected scans, then track its raw drive, and find the robot from random places on it."""

import contextlib
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import figure_of, markdown
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import TaskError
from steap_ros.geometry import se2
from steap_ros.localization.pose_tracker import PlanarTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.messages.rays import Rays
from steap_ros.recordings.map_extent import choose_grid, placed
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.tum import read_trajectory
from steap_ros.settings import LocalizerSettings

BASELINES = {
    "intel": (0.018, 0.053),
    "fr079": (0.026, 0.073),
}  # median and p95 of plain robust Gauss-Newton, m
_TRAVEL, _RIGHT = 10.0, 0.5  # metres to find itself in; metres and radians from the reference


class Scan(NamedTuple):
    stamp: float
    rays: Rays
    T_base_sensor: FloatArray
    T_odom_base: FloatArray


@dataclass(frozen=True, eq=False)
class Building:
    name: str
    world: Map
    as_ros_map: Map  # the same cells, without where in them the surfaces lie
    scans: list[Scan]
    start: FloatArray
    reference: dict[int, FloatArray]  # T_map_base, by the scan's index

    @classmethod
    def read(cls, folder: Path) -> "Building":
        survey, drive, scans = (
            open_recording(folder / "mapping"),
            open_recording(folder / "drive"),
            [],
        )
        occupancy = OccupancyGrid(choose_grid(survey, 0.05))
        for reading, T_map_sensor in placed(survey, survey.readings()):
            occupancy.fuse(reading.rays(), T_map_sensor)
        for reading in drive.readings():
            stamp, frame = reading.stamp, reading.frame
            T_odom_base = drive.lookup(str(drive.odom_frame), drive.base_frame, stamp)
            if (
                T_odom_base is not None
                and (mount := drive.lookup(drive.base_frame, frame, stamp)) is not None
            ):
                scans.append(Scan(stamp, reading.rays(), mount, se2.from_matrix(T_odom_base)))
        stamps = np.array([scan.stamp for scan in scans])
        reference = {
            int(np.abs(stamps - stamp).argmin()): np.array([x, y, 2 * math.atan2(qz, qw)])
            for stamp, x, y, _, _, _, qz, qw in read_trajectory(folder / "reference.tum")
        }
        cells = Map.from_cells(occupancy.grid, occupancy.occupied, occupancy.unknown)
        return cls(
            folder.name,
            occupancy.to_map(),
            cells,
            scans,
            np.loadtxt(folder / "start.txt"),
            reference,
        )


def measure(building: Building, elsewhere: Map, settings: LocalizerSettings, quick: bool) -> Row:
    """`elsewhere` is another building's map, on which the robot must not find itself."""
    odometry = np.array([scan.T_odom_base[:2] for scan in building.scans])
    travel = np.append(0, np.cumsum(np.linalg.norm(np.diff(odometry, axis=0), axis=1)))
    places = np.random.default_rng(0).uniform(0, travel[-1] - _TRAVEL, 5 if quick else 50)
    spans = np.searchsorted(travel, np.column_stack([places, places + _TRAVEL])).tolist()
    _find(building, building.world, spans[0], travel, settings)  # Loads the kernels.
    searches = [
        _find(building, building.world, span, travel, settings)
        for span in tqdm(spans, "finding itself")
    ]
    strays = [
        _find(building, elsewhere, span, travel, settings) for span in spans[: len(spans) // 5]
    ]
    on_ros_map = _track(
        replace(building, world=building.as_ros_map), settings, 200 if quick else None
    )
    others = {"on_ros_map": on_ros_map, "searches": searches, "on_another_map": strays}
    return _track(building, settings, 1000 if quick else None) | others


def _track(building: Building, settings: LocalizerSettings, count: int | None) -> Row:
    tracker, scans, errors, refused = PlanarTracker(settings), building.scans[:count], [], 0
    tracker.set_pose(building.start)
    T_map_odom, seconds = se2.compose(building.start, se2.inverse(scans[0].T_odom_base)), 0.0
    for index, scan in enumerate(tqdm(scans, building.name, unit=" scans")):
        began = time.process_time()
        try:
            tracker.update(building.world, *scan)
            T_map_odom = se2.compose(tracker.T_map_base, se2.inverse(scan.T_odom_base))
        except TaskError:  # Odometry's pose is scored instead.
            refused += 1
        seconds += time.process_time() - began
        if index in building.reference:
            errors.append(
                math.dist(
                    se2.compose(T_map_odom, scan.T_odom_base)[:2], building.reference[index][:2]
                )
            )
    return {"scans": len(scans), "refused": refused, "seconds": seconds, "errors_m": errors}


def _find(
    building: Building, world: Map, span: list[int], travel: FloatArray, settings: LocalizerSettings
) -> Row:
    """Search within a span of scans. An answer is judged where tracking it reaches the next reference pose."""
    tracker, found_after, longest = PlanarTracker(settings), None, 0.0
    for index in range(span[0], len(building.scans)):
        if found_after is None and index > span[1]:
            break
        began, pose = time.process_time(), None
        with contextlib.suppress(TaskError):
            pose = tracker.update(world, *building.scans[index]).T_map_base
        longest = max(longest, time.process_time() - began)
        if found_after is None and pose is not None:
            found_after = float(travel[index] - travel[span[0]])
        if found_after is not None and index in building.reference:
            right = (
                pose is not None
                and np.abs(se2.between(pose, building.reference[index])).max() < _RIGHT
            )
            return {
                "result": "right" if right else "wrong",
                "travel_m": found_after,
                "longest_s": longest,
            }
    return {"result": "unsure" if found_after is None else "wrong", "longest_s": longest}


def tables(results: dict[str, Row], yardstick: float) -> list[str]:
    tracking, finding = [], []
    for name, row in results.items():
        baseline = " / ".join(f"{100 * error:.1f}" for error in BASELINES[name])
        for label, run, peer in (
            (name, row, baseline),
            (f"{name}, as a ROS map", row["on_ros_map"], "-"),
        ):
            errors = [
                f"{100 * error:.2f}" for error in np.percentile(run["errors_m"], [50, 95, 100])
            ]
            rate = f"{run['scans'] * yardstick / run['seconds']:.0f}"
            tracking.append([label, run["scans"], run["refused"], *errors, peer, rate])
        searches, strays = row["searches"], row["on_another_map"]
        counts = [
            sum(one["result"] == result for one in searches)
            for result in ("right", "unsure", "wrong")
        ]
        travel = [one["travel_m"] for one in searches if one["result"] == "right"]
        median = figure_of(float(np.median(travel)) if travel else None, ".1f")
        longest = f"{max(one['longest_s'] for one in searches) / yardstick:.2f}"
        fooled = f"{sum(one['result'] != 'unsure' for one in strays)}/{len(strays)}"
        finding.append([name, *counts, median, longest, fooled])
    return [
        markdown(
            ["Tracking", "Scans", "Refused", "Median cm", "p95", "Worst", "Baseline", "Scans a Y"],
            tracking,
        ),
        markdown(
            [
                "Finding itself",
                "Right",
                "Unsure",
                "Wrong",
                "Median travel m",
                "Longest call Y",
                "On the wrong map",
            ],
            finding,
        ),
    ]
