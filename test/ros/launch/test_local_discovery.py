"""A simulation stays on localhost, whatever a distribution's setup script has set."""

import pytest

from helpers.support import write_scenario
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.nodes.standalone import distribution


@pytest.mark.parametrize(
    ("distro", "given_range", "expected"),
    [
        ("", "", ("LOCALHOST", None)),
        ("", "SUBNET", ("SUBNET", None)),
        ("jazzy", "SUBNET", ("LOCALHOST", None)),
        ("jazzy", "SYSTEM_DEFAULT", ("SYSTEM_DEFAULT", None)),
        ("humble", "", ("LOCALHOST", "1")),
        ("humble", "SYSTEM_DEFAULT", ("SYSTEM_DEFAULT", None)),
    ],
)
def test_a_simulation_stays_on_localhost_unless_asked(
    tmp_path, monkeypatch, distro, given_range, expected
):
    monkeypatch.setattr(distribution, "is_humble", lambda: distro == "humble")
    monkeypatch.setenv("ROS_DISTRO", distro)
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "0")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", given_range)
    environment = describe_graph("sim", {"scenario": str(write_scenario(tmp_path))}).environment
    variables = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"
    assert tuple(map(environment.get, variables)) == expected
