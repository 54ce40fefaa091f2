"""Start a graph's processes where there is no `ros2 launch`, and end every one of them."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import yaml

from steap_ros.nodes.graphs.parts import Graph, NodeSpec

_PR_SET_PDEATHSIG = 1
_GRACE = 5.0  # seconds for a node to end by itself
_RESCUE = 4.0  # seconds for a new hardware node to start and send zeros


def launch(graph: Graph) -> int:
    """Run until a signal comes or a node ends. Returns the exit status."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: signals.append(number))
    with tempfile.TemporaryDirectory(prefix="steap-") as folder:
        commands = {node.name: _command(graph, node, Path(folder)) for node in graph.nodes}
        nodes: dict[str, subprocess.Popen[bytes]] = {}
        viewers = []
        try:
            for name, command in commands.items():
                nodes[name] = _start(command, graph)
                print(f"Started the {name} as process {nodes[name].pid}.", flush=True)
            viewers = [_start(graph.rviz, graph)] if graph.rviz else []
            while not signals and all(process.poll() is None for process in nodes.values()):
                time.sleep(0.02)
            ended = {name: process.returncode for name, process in nodes.items() if process.poll() is not None}
        finally:
            # The hardware node goes first, while a simulator is still there to be stopped.
            _end(process for name, process in nodes.items() if name == "hardware")
            _end([*nodes.values(), *viewers])
        if ended.get("hardware", 0) < 0:
            print("The hardware node was killed. Starting another, to send zeros.", file=sys.stderr, flush=True)
            rescuer = _start(commands["hardware"], graph)
            time.sleep(_RESCUE)
            _end([rescuer])
    expects_result = any(node.parameters.get("out") for node in graph.nodes)
    for name, status in ended.items():
        if name == "simulator" and status >= 0 and expects_result:
            return status
        print(f"The {name} ended with status {status}, so the graph was shut down.", file=sys.stderr)
        return 2 if status == 2 else 1
    return 130 if expects_result else 0


def _command(graph: Graph, node: NodeSpec, folder: Path) -> list[str]:
    file = folder / f"{node.name}.yaml"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": node.parameters}}))
    rules = {"__ns": graph.namespace} | node.remappings
    remaps = [word for old, new in rules.items() for word in ("-r", f"{old}:={new}")]
    return [sys.executable, "-m", "steap_ros.nodes.main", node.name, "--ros-args", "--params-file", str(file), *remaps]


def _start(command: list[str], graph: Graph) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C reaches only the launcher; and never outliving the launcher."""
    prctl = ctypes.CDLL(None).prctl
    return subprocess.Popen(
        command,
        env={"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] [{name}] {message}"} | os.environ | graph.environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
    )


def _end(processes: Iterable[subprocess.Popen[bytes]]) -> None:
    running, deadline = list(processes), time.monotonic() + _GRACE
    for process in running:
        process.terminate()
    for process in running:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0))
        process.kill()
        process.wait()
