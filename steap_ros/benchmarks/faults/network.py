"""Drive over a lossy link: the robot and the hardware node on one side, the rest on the other.

Each side is an unnamed network namespace, so the machine's own network is not touched, and nothing
is left behind. `run_rounds` runs this module as a program in the first namespace. That program
makes the second one, and prints each result as a line of JSON.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from steap_ros.benchmarks.faults.launch_process import LaunchProcess
from steap_ros.benchmarks.faults.rig import RECOVERY_TIMEOUT, Rig
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import InputError, Reason, TaskError

_LOSS_PERCENT = 5  # in each direction
_UNSHARE = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
# Commands for `ip -batch`, which bring one side's interfaces up, with a route for multicast.
_INTERFACE_SETUP = """addr add 10.54.0.{host}/24 dev wifi
link set lo up
link set wifi up
route add 224.0.0.0/4 dev wifi"""
# Rules for nftables, which drop an incoming packet if a draw from 0 to 99 is at most `threshold`.
_LOSS_RULES = """flush ruleset
add table ip link
add chain ip link loss {{ type filter hook prerouting priority -500; }}
add rule ip link loss iifname wifi numgen random mod 100 <= {threshold} drop
"""


def check_tools() -> None:
    """Raise `InputError` if this machine cannot make the lossy link."""
    for tool, package in (("ip", "iproute2"), ("nft", "nftables"), ("unshare", "util-linux")):
        if not shutil.which(tool, path=_search_path()):
            raise InputError(f"the lossy link needs {tool}: apt install {package}")
    if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        raise InputError(
            "the lossy link needs network namespaces: run as root, or allow user namespaces"
        )


def run_rounds(count: int) -> Iterator[Row]:
    """Yield two rows a round: a drive over the lossy link, and a drive in which it is cut."""
    check_tools()
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name not in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")
    }
    environment = inherited | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # Shared memory would bypass the link.
        "PATH": _search_path(),
    }
    command = [*_UNSHARE, sys.executable, "-m", __name__, str(count)]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as robot:
        yield from map(json.loads, robot.stdout or ())
    if robot.returncode:
        raise TaskError(
            Reason.NOT_READY, f"the robot's side of the link ended with status {robot.returncode}"
        )


def _search_path() -> str:
    """The PATH with /usr/sbin, where the tools are that an ordinary user's PATH may lack."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin"])


class _Link:
    """A virtual cable from this process's network namespace to that of the process `desktop_pid`.

    A command runs on the desktop's side if it begins with `on_desktop`.
    """

    def __init__(self, desktop_pid: int) -> None:
        self.on_desktop = ["nsenter", "--net", "--target", str(desktop_pid)]
        add_cable = f"ip link add wifi type veth peer name wifi netns {desktop_pid}"
        subprocess.run(add_cable.split(), check=True)
        for host, prefix in enumerate(([], self.on_desktop), start=1):
            setup = _INTERFACE_SETUP.format(host=host)
            subprocess.run([*prefix, "ip", "-batch", "-"], input=setup, text=True, check=True)

    def set_loss(self, percent: int) -> None:
        """Drop that share of the packets in each direction."""
        rules = _LOSS_RULES.format(threshold=percent - 1)
        for prefix in (self.on_desktop, []):
            subprocess.run([*prefix, "nft", "-f", "-"], input=rules, text=True, check=True)


def _run_robot_side(count: int, folder: Path) -> Iterator[Row]:
    """Make the desktop's namespace and the link to it, and yield the rows of `run_rounds`."""
    if subprocess.check_output(["ip", "link", "show", "up"]):
        raise InputError("this runs only in a new network namespace, where no link is up")
    # This shell keeps the desktop's namespace alive. It prints a line once that exists, and it
    # ends when its input closes.
    shell = ["unshare", "--net", "sh", "-c", "echo; read _"]
    with subprocess.Popen(shell, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as desktop:
        assert desktop.stdout and desktop.stdout.readline()
        link = _Link(desktop.pid)
        link.set_loss(_LOSS_PERCENT)
        yield from _drive_over(link, count, folder)


def _drive_over(link: _Link, count: int, folder: Path) -> Iterator[Row]:
    rig = Rig(folder)
    desktop_arguments = [*rig.launch_arguments, "machine:=desktop"]
    robot_arguments = [*rig.launch_arguments, "machine:=robot"]
    with (
        closing(rig.injector),
        LaunchProcess(folder / "desktop", desktop_arguments, link.on_desktop) as desktop,
        LaunchProcess(folder / "robot", robot_arguments) as robot,
    ):
        for _ in range(count):
            rig.wait_for_nodes(lambda: desktop.log + robot.log)
            arrived = rig.drive_to_nearby_goal(3.0)
            if not arrived:
                print(rig.injector.outcome, desktop.log, robot.log, sep="\n", file=sys.stderr)
            yield {
                "fault": f"{_LOSS_PERCENT}% packet loss",
                "recovered": arrived,
                **rig.take_violations(),
            }

            row: Row = {"stopped": False}
            if rig.start_driving():
                row = rig.measure_stop(lambda: link.set_loss(100))
            link.set_loss(_LOSS_PERCENT)
            row["recovered"] = rig.injector.wait(rig.injector.are_all_nodes_alive, RECOVERY_TIMEOUT)
            yield {"fault": "link cut", **row, **rig.take_violations()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="steap-") as scratch:
        for result in _run_robot_side(int(sys.argv[1]), Path(scratch)):
            print(json.dumps(result), flush=True)
