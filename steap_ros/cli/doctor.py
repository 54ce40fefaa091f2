"""steap doctor"""

import importlib.util
import os
import platform
import shutil
from argparse import Namespace
from collections.abc import Iterable, Iterator

from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.nodes.doctor.findings import Finding, Level
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.resources import cache_dir, install_command, share_dir
from steap_ros.settings.drivers import DriverSettings

_REQUIRED = (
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
_OPTIONAL = {
    "tf2_ros": "a built-in buffer is used instead",
    "launch_ros": "for ros2 launch; steap launch does without",
    "roslibpy": f"for the Vector: {install_command('vector')}",
    "viser": f"for viewer:=true: {install_command('viewer')}",
    "kinova_msgs": "for a Kinova arm: build kinova-ros2",
    "cupy": f"for the CUDA backend: {install_command('cuda')}",
}
_PROGRAMS = {
    "rviz2": "for rviz:=true: install ros-<distro>-rviz2",
    "gz": "for Gazebo: install ros-<distro>-ros-gz",
}


def execute(options: Namespace) -> int:
    if _report("Installation", _installation()):
        return 1
    if importlib.util.find_spec("rclpy") is None:
        return 0
    from steap_ros.nodes.doctor.graph_checks import examine
    from steap_ros.nodes.launch.robot import hardware_settings

    arguments = _arguments(options.arguments)
    settings = hardware_settings(arguments)
    failed = _report("Drivers", _drivers(settings.drivers))
    heading = f"Graph in /{arguments['namespace'].strip('/')}, domain {os.environ.get('ROS_DOMAIN_ID', '0')}"
    return int(
        _report(heading, examine(arguments, settings, expected=bool(options.arguments))) or failed
    )


def _report(heading: str, findings: Iterable[Finding]) -> bool:
    """Whether any is a failure."""
    print(heading, flush=True)
    failed = False
    for level, subject, text in findings:
        print(f"  {level.value:8}{subject}: {text}")
        failed |= level is Level.FAIL
    return failed


def _arguments(words: list[str]) -> dict[str, str]:
    from steap_ros.cli.launch import read_arguments
    from steap_ros.nodes.launch.graphs import ARGUMENTS

    arguments = {name: "" for known in ARGUMENTS.values() for name in known}
    arguments |= {name: default for name, (default, _) in ARGUMENTS["robot"].items()}
    for name, value in read_arguments(words).items():
        if name not in arguments:
            raise InputError(f"unknown argument '{name}'; {choices(name, arguments)}")
        arguments[name] = value
    return arguments


def _installation() -> Iterator[Finding]:
    yield Finding(Level.OK, "Python", platform.python_version())
    yield Finding(Level.OK, "shipped files", str(share_dir()))
    for name in _REQUIRED:
        try:
            version = getattr(importlib.import_module(name), "__version__", "installed")
        except Exception as error:  # A broken build raises anything.
            yield Finding(Level.FAIL, name, f"{error}; pip install . in the checkout")
        else:
            yield Finding(Level.OK, name, version)
    existing = next(folder for folder in (cache_dir(), *cache_dir().parents) if folder.exists())
    if os.access(existing, os.W_OK) and existing.is_dir():
        yield Finding(Level.OK, "cache", str(cache_dir()))
    else:
        yield Finding(
            Level.FAIL,
            "cache",
            f"{existing} is not a folder that can be written; set XDG_CACHE_HOME",
        )
    try:
        ensure_interfaces()
    except InputError as error:
        yield Finding(
            Level.FAIL if importlib.util.find_spec("rclpy") else Level.ABSENT, "ROS 2", str(error)
        )
    else:
        yield Finding(
            Level.OK, "ROS 2", f"{os.environ.get('ROS_DISTRO', 'rclpy')}, with steap_msgs"
        )
    for name, use in (_OPTIONAL | _PROGRAMS).items():
        found = shutil.which(name) if name in _PROGRAMS else importlib.util.find_spec(name)
        yield Finding(Level.OK, name, "installed") if found else Finding(Level.ABSENT, name, use)


def _drivers(settings: DriverSettings) -> Iterator[Finding]:
    from steap_ros.nodes.drivers import driver_type

    for part, name in (("base", settings.base), ("arm", settings.arm)):
        try:
            driver_type(part, name)
        except InputError as error:
            yield Finding(Level.FAIL, part, str(error))
        else:
            yield Finding(Level.OK, part, name)
