"""The localizer core that follows tf says why it has no pose."""

import numpy as np
import pytest

from helpers.support import robot
from steap_ros.cores import wiring
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.errors import InputError
from steap_ros.messages.poses import MapToOdom
from steap_ros.settings import Settings


@pytest.fixture
def graph():
    settings = Settings(localizer={"source": "amcl"}, mapper={"topic": "map"})
    graph = LocalGraph(robot("planar2"), None, settings)
    graph.poses = []
    graph.subscribe(wiring.POSE, graph.poses.append)
    return graph


def step(graph, now, stamp, x=1.0, has_odometry=True):
    """Returns the pose that follows from a transform, if any does."""
    graph.poses.clear()
    graph.clock.time = graph.clock.steady_time = now
    if has_odometry:
        graph.localizer.add_odom_to_base(now, np.zeros(3))
    graph.localizer.add_map_to_odom(MapToOdom(stamp, np.array([x, 0, 0])))
    graph.step()
    return graph.poses[0] if graph.poses else None


def test_a_covariance_is_raised_to_the_settings_and_a_huge_one_gives_no_pose(graph):
    graph.localizer.add_covariance(np.diag([0.04, 0.0, -1e-12]))
    step(graph, 99.9, 100.9, x=0.99)
    assert np.allclose(np.sqrt(step(graph, 100, 101).covariance.diagonal()), [0.2, 0.02, 0.015])
    graph.localizer.add_covariance(np.diag([500, 0.0, 0.0]))
    assert step(graph, 100.1, 101.1) is None
    assert "too uncertain" in graph.localizer.status().message


def test_a_transform_of_unknown_age_is_doubted_until_it_is_corrected(graph):
    for now in (100, 100.1):
        assert (np.sqrt(step(graph, now, now + 1).covariance.diagonal()) > 0.05).all()
    assert (np.sqrt(step(graph, 100.2, 101.2, x=1.01).covariance.diagonal()) < 0.021).all()


def test_stamps_that_are_old_overtaken_or_on_another_clock_give_no_pose(graph):
    assert step(graph, 100, 90) is None
    assert "its stamps are old" in graph.localizer.status().message
    assert step(graph, 100.1, 100.3).stamp == 100.1
    assert step(graph, 100.2, 100.25, x=5.0) is None
    with pytest.raises(InputError, match="ahead of this node's clock"):
        step(graph, 100.3, 1e9)
    assert step(graph, 102, 102.2, has_odometry=False) is None
    assert "no transform from odom to the base" in graph.localizer.status().message
    # After the clock has jumped back, the older stamps are the right ones.
    poses = [step(graph, now, now + 0.2) for now in (5.0, 5.1, 5.2)]
    assert poses[-1].stamp == 5.2
