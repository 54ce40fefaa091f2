"""Add GTSAM factors of your own to the running graph.

In the middle of the hall, a laser cannot tell how far along it the robot is, so the robot cannot
confirm that it has arrived. A tag on the wall, seen by bearing and range, settles that.
"""

from pathlib import Path

import gtsam
import numpy as np

import steap_ros

TAG_KEY = gtsam.symbol("l", 0)
TAG_POSITION = np.array([6.0, 4.0])  # m, in the map frame
TAG_POSITION_SIGMA = 0.002  # m
DETECTOR_RANGE = 4.0  # m
DETECTOR_SIGMAS = np.array([0.005, 0.01])  # bearing in rad, range in m
DETECTOR_PERIOD = 0.3  # s

rng = np.random.default_rng(0)


def detect_tag(hardware: steap_ros.Simulator) -> tuple[float, float] | None:
    """Stand in for your detector: the tag's bearing and range, or None if it is too far."""
    true_pose = gtsam.Pose2(*hardware.truth)
    true_range = true_pose.range(TAG_POSITION)
    if true_range >= DETECTOR_RANGE:
        return None
    true_bearing = true_pose.bearing(TAG_POSITION).theta()
    bearing, distance = rng.normal([true_bearing, true_range], DETECTOR_SIGMAS)
    return bearing, distance


def add_tag(pilot: steap_ros.Pilot) -> None:
    """Add the tag as a variable. Without the prior, its position would be estimated too."""
    noise = gtsam.noiseModel.Isotropic.Sigma(2, TAG_POSITION_SIGMA)
    first_guess = gtsam.Values()
    first_guess.insert(TAG_KEY, TAG_POSITION)
    pilot.add_factor(gtsam.PriorFactorPoint2(TAG_KEY, TAG_POSITION, noise), first_guess)


def add_detection(pilot: steap_ros.Pilot, bearing: float, distance: float) -> None:
    """Tie the robot's newest pose in the graph to the tag."""
    if pilot.factor_values is None:  # The graph does not hold the tag yet.
        add_tag(pilot)
    noise = gtsam.noiseModel.Diagonal.Sigmas(DETECTOR_SIGMAS)
    pilot.add_factor(
        gtsam.BearingRangeFactor2D(pilot.pose_key(), TAG_KEY, gtsam.Rot2(bearing), distance, noise)
    )


def has_pose_at(pilot: steap_ros.Pilot, time: float) -> bool:
    """Whether `pilot.pose_key()` stands for the pose at `time`, as a detection from then needs."""
    if pilot.estimate is None:
        return False
    estimate_time, _configuration, _covariance = pilot.estimate
    return estimate_time == time


def drive(use_tag: bool) -> str:
    """Drive 5 m along the hall, and say how the goal ended."""
    start = [0, 2, 0]
    hardware = steap_ros.Simulator(Path(__file__).with_name("hall.yaml"), start=start)
    next_detection = 0.0
    with steap_ros.Pilot(hardware.robot, hardware.world, start, background=False) as pilot:
        pilot.go_to(steap_ros.Goal(base=[5, 2, 0]))
        while True:
            pilot.add_odometry(hardware.time, hardware.odometry)
            for scan in hardware.scans:
                pilot.add_scan(*scan)
            command = pilot.command(hardware.time)
            if use_tag and hardware.time >= next_detection and has_pose_at(pilot, hardware.time):
                next_detection = hardware.time + DETECTOR_PERIOD
                detection = detect_tag(hardware)
                if detection is not None:
                    add_detection(pilot, *detection)
            hardware.step(command)
            if pilot.outcome and not command.any():  # It has ended, and has braked.
                return f"{pilot.outcome.reason.value}: {pilot.outcome.message}"


print("Without the tag,", drive(use_tag=False))
print("With the tag,", drive(use_tag=True))
