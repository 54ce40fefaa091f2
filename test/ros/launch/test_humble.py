"""What is done differently for ROS 2 Humble, which cannot be installed from PyPI."""

import pytest

from helpers.support import write_scenario
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.nodes.standalone import distribution


@pytest.mark.parametrize(
    ("is_humble", "wanted_range", "localhost_only"),
    [(True, "", "1"), (True, "LOCALHOST", "1"), (True, "SUBNET", None), (False, "", None)],
)
def test_a_simulation_stays_on_localhost_unless_asked(
    tmp_path, monkeypatch, is_humble, wanted_range, localhost_only
):
    monkeypatch.setattr(distribution, "is_humble", lambda: is_humble)
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "0")  # as Humble's setup script does
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", wanted_range)
    environment = describe_graph("sim", {"scenario": str(write_scenario(tmp_path))}).environment
    assert environment.get("ROS_LOCALHOST_ONLY") == localhost_only
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == (wanted_range or "LOCALHOST")
