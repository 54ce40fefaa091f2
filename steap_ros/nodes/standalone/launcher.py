"""Start a graph's processes where there is no `ros2 launch`, restart nodes that die, and end every one."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import yaml

from steap_ros.nodes.launch.parts import Graph, NodeSpec
from steap_ros.nodes.standalone.forked_node import ForkedNode, can_fork
from steap_ros.process import ENDING_SIGNALS

Process = subprocess.Popen[bytes] | ForkedNode

_PR_SET_PDEATHSIG = 1
_GRACE = 5.0  # seconds for a node to end by itself
_MAX_RESTARTS, _WITHIN = 5, 60.0  # of one node, in seconds


def launch(graph: Graph) -> int:
    """Run until a signal comes, or something ends that is needed and not restarted. Returns the exit status."""
    signals: list[int] = []
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda number, frame: signals.append(number))
    with tempfile.TemporaryDirectory(prefix="steap-") as folder:
        commands = {node.name: _command(graph, node, Path(folder)) for node in graph.nodes}
        commands |= {program.name: program.command for program in graph.programs}
        optional = {program.name for program in graph.programs if not program.essential}
        restarts = {node.name: list[float]() for node in graph.nodes if node.respawn}
        processes: dict[str, Process] = {}
        ended: dict[str, int] = {}
        try:
            for name, command in commands.items():
                processes[name] = _start(name, command, graph)
            while not (signals or ended):
                time.sleep(0.02)
                for name, process in processes.items():
                    if (status := process.poll()) is None or name in optional:
                        continue
                    if name in restarts and not signals and may_restart(status, restarts[name]):
                        print(
                            f"The {name} ended with status {status}, and is restarted.",
                            file=sys.stderr,
                            flush=True,
                        )
                        processes[name] = _start(name, commands[name], graph, is_restart=True)
                    else:
                        ended[name] = status
        finally:
            # The hardware node goes first, while a simulator is still there to be stopped.
            _end(
                process
                for name, process in processes.items()
                if name == "hardware" and "simulator" not in ended
            )
            _end(processes.values())
    judges = [
        node.name
        for node in graph.nodes
        if node.parameters.get("out") and node.name not in restarts
    ]
    for name, status in ended.items():
        if name in judges and status >= 0:
            return status
        print(
            f"The {name} ended with status {status}, so the graph was shut down.", file=sys.stderr
        )
        return 2 if status == 2 and name in (node.name for node in graph.nodes) else 1
    return 130 if judges else 0


def may_restart(status: int, restarts: list[float]) -> bool:
    """Not after bad input, which would come again, and not for ever. Notes the time among the node's `restarts`."""
    restarts[:] = [when for when in restarts if when > time.monotonic() - _WITHIN] + [
        time.monotonic()
    ]
    return status != 2 and len(restarts) <= _MAX_RESTARTS


def _command(graph: Graph, node: NodeSpec, folder: Path) -> list[str]:
    file = folder / f"{node.name}.yaml"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": node.parameters}}))
    rules = {"__ns": graph.namespace} | node.remappings
    remaps = [word for old, new in rules.items() for word in ("-r", f"{old}:={new}")]
    return [
        sys.executable,
        "-m",
        "steap_ros.nodes.main",
        node.name,
        "--ros-args",
        "--params-file",
        str(file),
        *remaps,
    ]


def end_with_parent(number: int = signal.SIGTERM) -> None:
    """Have this process sent a signal when its parent dies."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def _start(name: str, command: list[str], graph: Graph, is_restart: bool = False) -> Process:
    """In a session of its own, so that Ctrl-C reaches only the launcher; and never outliving the launcher.

    A node has to stop the robot first. Other programs are killed, since Gazebo ignores SIGTERM while it starts.
    A restart is not forked. It would be so quick that it met the old hardware node's standby at the drivers.
    """
    is_node = any(node.name == name for node in graph.nodes)
    environment = (
        {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] [{name}] {message}"}
        | os.environ
        | graph.environment
    )
    bind = partial(end_with_parent, signal.SIGTERM if is_node else signal.SIGKILL)
    process: Process
    if is_node and not is_restart and can_fork():
        process = ForkedNode(command, environment, bind)
    else:
        process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=bind,
        )
    print(f"Started the {name} as process {process.pid}.", flush=True)
    return process


def _end(processes: Iterable[Process]) -> None:
    running, deadline = list(processes), time.monotonic() + _GRACE
    for process in running:
        process.terminate()
    for process in running:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0))
        process.kill()
        process.wait()
