"""Add GTSAM factors of your own to the running graph.

In the middle of the hall a laser cannot tell how far along it the robot is, so arrival cannot be confirmed. A tag on
the wall, seen by bearing and range, settles that.
"""

from pathlib import Path

import gtsam
import numpy as np
from toy_robot import ANGLES, REACH, ToyRobot

import steap_ros

TAG, TAG_KEY = np.array([6.0, 4.0]), gtsam.symbol("l", 0)
SIGMAS = np.array([0.005, 0.01])  # of the detector: radians, metres


def drive(sees_the_tag: bool) -> str:
    hardware, hall = ToyRobot([0, 2, 0]), steap_ros.load_map(Path(__file__).with_name("hall.yaml"))
    pilot = steap_ros.Pilot(steap_ros.load_robot("rover"), hall, start=[0, 2, 0], background=False)
    pilot.go_to(steap_ros.Goal(base=[5, 2, 0]))
    while pilot.outcome is None:
        pilot.add_odometry(hardware.time, hardware.odometry)
        if hardware.ticks % 5 == 0:
            pilot.add_scan(hardware.time, "laser", hardware.scan(), ANGLES, REACH)
        command = pilot.command(hardware.time)

        pose = gtsam.Pose2(*hardware.pose)  # The toy's detector reaches 4 m.
        is_fresh = pilot.estimate and pilot.estimate[0] == hardware.time
        if sees_the_tag and is_fresh and hardware.ticks % 15 == 0 and pose.range(TAG) < 4:
            if (
                pilot.factor_values is None
            ):  # Without this prior, the tag's place would be estimated too.
                guess = gtsam.Values()
                guess.insert(TAG_KEY, TAG)
                pilot.add_factor(
                    gtsam.PriorFactorPoint2(
                        TAG_KEY, TAG, gtsam.noiseModel.Isotropic.Sigma(2, 0.002)
                    ),
                    guess,
                )
            bearing, reach = hardware.rng.normal(
                [pose.bearing(TAG).theta(), pose.range(TAG)], SIGMAS
            )
            noise = gtsam.noiseModel.Diagonal.Sigmas(SIGMAS)
            pilot.add_factor(
                gtsam.BearingRangeFactor2D(
                    pilot.pose_key(), TAG_KEY, gtsam.Rot2(bearing), reach, noise
                )
            )
        hardware.drive(command)
    return f"{pilot.outcome.reason.value}: {pilot.outcome.message}"


print("Without the tag,", drive(sees_the_tag=False))
print("With the tag,", drive(sees_the_tag=True))
