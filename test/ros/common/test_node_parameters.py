"""The validation of a node's parameters."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("hardware.rate:=-1", "hardware.rate"),
        ("hardware.rat:=50", "unknown key"),
        ("robot:=3", "'robot' should be"),
    ],
)
def test_a_node_refuses_bad_parameters(override, cause):
    program = [sys.executable, "-m", "steap_ros.nodes.main", "hardware"]
    command = [*program, "--ros-args", "-p", override]
    result = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
