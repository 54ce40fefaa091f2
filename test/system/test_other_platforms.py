"""What is installed, and what is advised, on ARM and beside a ROS installation's NumPy 1."""

import importlib.metadata
import importlib.util
import platform

import pytest
from packaging.requirements import Requirement

from steap_ros.errors import InputError
from steap_ros.nodes.standalone.interfaces import require_ros
from steap_ros.resources import install_command


def packages(machine, extra):
    environment = {"platform_machine": machine, "extra": extra}
    requirements = map(Requirement, importlib.metadata.requires("steap_ros"))
    return {one.name for one in requirements if one.marker and one.marker.evaluate(environment)}


@pytest.mark.parametrize("extra", ["meshes", "peers", "test"])
def test_each_machine_gets_the_open3d_that_has_a_wheel_for_it(extra):
    assert packages("aarch64", extra) & {"open3d", "open3d-cpu"} == {"open3d"}
    assert packages("x86_64", extra) & {"open3d", "open3d-cpu"} == {"open3d-cpu"}


def test_on_arm_ros_has_to_come_from_apt(monkeypatch):
    assert "ros-rclpy" in packages("x86_64", "ros") - packages("aarch64", "ros")
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="no wheels for aarch64: install ROS 2 with apt"):
        require_ros()


@pytest.mark.parametrize("numpy_version", ["1.26.4", "2.2.0"])
def test_advice_to_install_an_extra_keeps_numpy_1(monkeypatch, numpy_version):
    monkeypatch.setattr(importlib.metadata, "version", lambda name: numpy_version)
    assert ("'numpy<2'" in install_command("cuda")) == (numpy_version == "1.26.4")
