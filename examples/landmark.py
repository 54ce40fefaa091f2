"""Add GTSAM factors of your own to the running graph.

In a bare corridor a laser cannot tell how far along it the robot is, so arrival cannot be confirmed. A tag on
the wall, seen by bearing and range, settles that.
"""

from pathlib import Path

import gtsam
import numpy as np

from steap_ros.planning.task import Outcome
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun
from steap_ros.simulation.scenario import build_scenario

CORRIDOR = {
    "robot": "planar2",
    "world": {"room": [-30, 0, 40, 4]},
    "start": {"base": [0, 2, 0]},
    "goal": {"base": [8, 2, 0]},
    "noise": {"n_dyn": 0.1, "n_cam": 0.005},
}
TAG, TAG_KEY = np.array([9.0, 4.0]), gtsam.symbol("l", 0)
SIGMAS = np.array([0.005, 0.01])  # of the detector: radians, metres


def drive(sees_the_tag: bool) -> Outcome:
    scenario, rng = build_scenario(CORRIDOR, Path("corridor")), np.random.default_rng(0)
    run = FullRun(scenario, scenario.known_map(), Settings(), seed=0)
    noise, surveyed, last_seen = gtsam.noiseModel.Diagonal.Sigmas(SIGMAS), False, 0.0
    while run.task.outcome is None:
        run.tick()
        estimator = run.navigator.estimator
        if not sees_the_tag or estimator is None or estimator.stamp < last_seen + 0.3:
            continue
        graph, last_seen = estimator.graph, estimator.stamp
        if not surveyed:  # A new variable comes with a first guess. Without this prior, it would be estimated too.
            guess, surveyed = gtsam.Values(), True
            guess.insert(TAG_KEY, TAG)
            graph.add_factor(gtsam.PriorFactorPoint2(TAG_KEY, TAG, gtsam.noiseModel.Isotropic.Sigma(2, 0.002)), guess)

        # The simulated detector, which reaches 4 m.
        truth = run.simulator.referee.truth
        pose = gtsam.Pose2(*truth[truth[:, 0].searchsorted(last_seen), 1:4])
        bearing, reach = rng.normal([pose.bearing(TAG).theta(), pose.range(TAG)], SIGMAS)
        if reach < 4:
            graph.add_factor(gtsam.BearingRangeFactor2D(graph.pose_key(), TAG_KEY, gtsam.Rot2(bearing), reach, noise))
    return run.record().ruling.outcome


if __name__ == "__main__":
    print("Without the tag:", drive(sees_the_tag=False).message)
    print("With the tag:", drive(sees_the_tag=True).message)
