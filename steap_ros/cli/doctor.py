"""`steap doctor`: check the installation, the drivers, and a running ROS graph."""

import importlib.util
import os
import platform
import shutil
from argparse import Namespace
from collections.abc import Iterable, Iterator

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.nodes.doctor.findings import Finding, Level
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.resources import cache_dir, install_command, share_dir
from steap_ros.settings.drivers import DriverSettings

_REQUIRED_MODULES = (
    "numpy",
    "scipy",
    "numba",
    "gtsam",
    "mujoco",
    "matplotlib",
    "PIL",
    "rosbags",
    "tqdm",
    "xacro",
    "trimesh",
)
# Each name comes with the hint that is printed if it is absent.
_OPTIONAL_MODULES = {
    "tf2_ros": "a built-in buffer is used instead",
    "launch_ros": "for ros2 launch; steap launch does without",
    "roslibpy": f"for the Vector: {install_command('vector')}",
    "viser": f"for viewer:=true: {install_command('viewer')}",
    "kinova_msgs": "for a Kinova arm: build kinova-ros2",
    "cupy": f"for the CUDA backend: {install_command('cuda')}",
}
_OPTIONAL_PROGRAMS = {
    "rviz2": "for rviz:=true: install ros-<distro>-rviz2",
    "gz": "for Gazebo: install ros-<distro>-ros-gz",
}


def execute(options: Namespace) -> int:
    """Print all findings. The exit status is 1 if any of them is a failure."""
    if _report("Installation", _check_installation()):
        return 1
    if importlib.util.find_spec("rclpy") is None:
        return 0
    # The rest is imported only now that its libraries are known to work.
    from steap_ros.nodes.doctor.graph_checks import check_graph
    from steap_ros.nodes.launch.robot import hardware_settings

    arguments = _launch_arguments(options.arguments)
    settings = hardware_settings(arguments)
    drivers_failed = _report("Drivers", _check_drivers(settings.drivers))

    namespace = arguments["namespace"].strip("/")
    domain = os.environ.get("ROS_DOMAIN_ID", "0")
    findings = check_graph(arguments, settings, expected=bool(options.arguments))
    graph_failed = _report(f"Graph in /{namespace}, domain {domain}", findings)
    return 1 if graph_failed or drivers_failed else 0


def _report(heading: str, findings: Iterable[Finding]) -> bool:
    """Print the findings under a heading, and return whether any of them is a failure."""
    print(heading, flush=True)
    failed = False
    for level, subject, text in findings:
        print(f"  {level.value:8}{subject}: {text}")
        failed |= level is Level.FAIL
    return failed


def _launch_arguments(words: list[str]) -> dict[str, str]:
    """The arguments of all graphs: as given, else the default of the graph `robot`, else empty."""
    from steap_ros.cli.launch import read_arguments
    from steap_ros.nodes.launch.graphs import LAUNCH_ARGUMENTS

    arguments = {name: "" for declared in LAUNCH_ARGUMENTS.values() for name in declared}
    arguments |= {name: default for name, (default, _) in LAUNCH_ARGUMENTS["robot"].items()}
    for name, value in read_arguments(words).items():
        if name not in arguments:
            raise InputError(f"unknown argument '{name}'; {format_choices(name, arguments)}")
        arguments[name] = value
    return arguments


def _check_installation() -> Iterator[Finding]:
    yield Finding(Level.OK, "Python", platform.python_version())
    yield Finding(Level.OK, "shipped files", str(share_dir()))
    for name in _REQUIRED_MODULES:
        yield _check_required_module(name)
    yield _check_cache()
    yield _check_ros()
    for name, hint in _OPTIONAL_MODULES.items():
        yield _optional_finding(name, hint, is_installed=bool(importlib.util.find_spec(name)))
    for name, hint in _OPTIONAL_PROGRAMS.items():
        yield _optional_finding(name, hint, is_installed=bool(shutil.which(name)))


def _check_required_module(name: str) -> Finding:
    try:
        version = getattr(importlib.import_module(name), "__version__", "installed")
    except Exception as error:  # A broken build can raise anything.
        return Finding(Level.FAIL, name, f"{error}; pip install . in the checkout")
    return Finding(Level.OK, name, version)


def _check_cache() -> Finding:
    """The cache need not exist yet, as long as it can be created."""
    existing = next(folder for folder in (cache_dir(), *cache_dir().parents) if folder.exists())
    if os.access(existing, os.W_OK) and existing.is_dir():
        return Finding(Level.OK, "cache", str(cache_dir()))
    problem = f"{existing} is not a folder that can be written; set XDG_CACHE_HOME"
    return Finding(Level.FAIL, "cache", problem)


def _check_ros() -> Finding:
    """To have no ROS is fine. To have rclpy without steap_msgs is a failure."""
    try:
        ensure_interfaces()
    except InputError as error:
        level = Level.FAIL if importlib.util.find_spec("rclpy") else Level.ABSENT
        return Finding(level, "ROS 2", str(error))
    distribution = os.environ.get("ROS_DISTRO", "rclpy")
    return Finding(Level.OK, "ROS 2", f"{distribution}, with steap_msgs")


def _optional_finding(name: str, hint: str, is_installed: bool) -> Finding:
    if is_installed:
        return Finding(Level.OK, name, "installed")
    return Finding(Level.ABSENT, name, hint)


def _check_drivers(settings: DriverSettings) -> Iterator[Finding]:
    from steap_ros.nodes.drivers import load_driver_class

    for part, name in (("base", settings.base), ("arm", settings.arm)):
        try:
            load_driver_class(part, name)
        except InputError as error:
            yield Finding(Level.FAIL, part, str(error))
        else:
            yield Finding(Level.OK, part, name)
