"""The robot and the hardware node on one side of a bad link, and the other nodes on the other.

Each side is a network namespace without a name, so nothing on the machine's own network is touched or left behind.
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
from steap_ros.benchmarks.faults.rig import Rig
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import InputError, Reason, TaskError

_LOSS = 5  # percent, each way
_UNSHARE = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
_FILTER = """flush ruleset
add table ip link
add chain ip link loss {{ type filter hook prerouting priority -500; }}
add rule ip link loss iifname wifi numgen random mod 100 <= {} drop
"""


def check_tools() -> None:
    for tool, package in (("ip", "iproute2"), ("nft", "nftables"), ("unshare", "util-linux")):
        if not shutil.which(tool, path=_path()):
            raise InputError(f"the lossy link needs {tool}: apt install {package}")
    if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        raise InputError(
            "the lossy link needs network namespaces: run as root, or allow user namespaces"
        )


def rounds(count: int) -> Iterator[Row]:
    """In each, a drive to a goal over the lossy link, and a drive in which the link is cut."""
    check_tools()
    # Shared memory would go round the link.
    environment = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        "PATH": _path(),
    }
    command = [*_UNSHARE, sys.executable, "-m", __name__, str(count)]
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name not in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")
    }
    with subprocess.Popen(
        command, env=inherited | environment, stdout=subprocess.PIPE, text=True
    ) as robot:
        yield from map(json.loads, robot.stdout or ())
    if robot.returncode:
        raise TaskError(
            Reason.NOT_READY, f"the robot's side of the link ended with status {robot.returncode}"
        )


def _path() -> str:
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin"])


def _as_robot(count: int, folder: Path) -> Iterator[Row]:
    if subprocess.check_output(["ip", "link", "show", "up"]):
        raise InputError("this runs only in a new network namespace, where no link is up")
    holder = ["unshare", "--net", "sh", "-c", "echo; read _"]  # It ends when its input closes.
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as desktop:
        assert desktop.stdout and desktop.stdout.readline()
        there = ["nsenter", "--net", "--target", str(desktop.pid)]
        subprocess.run(
            f"ip link add wifi type veth peer name wifi netns {desktop.pid}".split(), check=True
        )
        for host, side in enumerate(([], there), 1):
            lines = f"addr add 10.54.0.{host}/24 dev wifi\nlink set lo up\nlink set wifi up\nroute add 224.0.0.0/4 dev wifi"
            subprocess.run([*side, "ip", "-batch", "-"], input=lines, text=True, check=True)

        def lose(percent: int) -> None:
            for side in (there, []):
                subprocess.run(
                    [*side, "nft", "-f", "-"],
                    input=_FILTER.format(percent - 1),
                    text=True,
                    check=True,
                )

        lose(_LOSS)
        rig = Rig(folder)
        with (
            closing(rig.probe),
            LaunchProcess(folder / "desktop", [*rig.words, "machine:=desktop"], there) as far,
            LaunchProcess(folder / "robot", [*rig.words, "machine:=robot"]) as near,
        ):
            for _ in range(count):
                rig.await_nodes(lambda: far.log + near.log)
                yield {
                    "fault": f"{_LOSS}% packet loss",
                    "recovered": rig.arrive(3.0),
                    **rig.verdict(),
                }
                row = rig.watch_stop(lambda: lose(100)) if rig.set_off() else {"stopped": False}
                lose(_LOSS)
                yield {
                    "fault": "link cut",
                    **row,
                    "recovered": rig.probe.wait(rig.probe.is_whole, 60),
                    **rig.verdict(),
                }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="steap-") as scratch:
        for result in _as_robot(int(sys.argv[1]), Path(scratch)):
            print(json.dumps(result), flush=True)
