"""Runs a graph without `ros2 launch`: starts its processes, respawns nodes, and ends them all."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection
from functools import partial
from pathlib import Path

import yaml

from steap_ros.nodes.launch.external_programs import remapping_arguments
from steap_ros.nodes.launch.parts import Graph, NodeSpec
from steap_ros.nodes.standalone.forked_node import ForkedNode, can_fork, preload_node_modules
from steap_ros.process import SHUTDOWN_SIGNALS

Process = subprocess.Popen[bytes] | ForkedNode

_POLL_PERIOD = 0.02  # s
_SIGKILL_TIMEOUT = 5.0  # s for a process to end by itself after SIGTERM
_MAX_RESTARTS = 5  # of one node, within the window
_RESTART_WINDOW = 60.0  # s

_EXIT_FAILURE = 1
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130

_DEFAULT_ENVIRONMENT = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] [{name}] {message}"}
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>


def launch(graph: Graph) -> int:
    """Run the graph, and return the exit status.

    It runs until a signal comes, or until a process exits that is required and is not restarted.
    """
    signals: list[int] = []
    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, lambda number, frame: signals.append(number))
    with tempfile.TemporaryDirectory(prefix="steap-") as folder:
        processes = _GraphProcesses(graph, Path(folder))
        try:
            processes.start()
            processes.supervise(signals)
        finally:
            processes.shut_down()
    return _report_exit(graph, processes.exit_statuses)


def may_restart(status: int, exit_times: list[float]) -> bool:
    """Whether to restart a node that has just exited with this status.

    It is not restarted after bad input, which would only come again, nor if it exits too often.
    `exit_times` is the node's own list of its recent exits, which this function keeps up to date.
    """
    now = time.monotonic()
    exit_times[:] = [when for when in exit_times if when > now - _RESTART_WINDOW]
    exit_times.append(now)
    return status != _EXIT_BAD_INPUT and len(exit_times) <= _MAX_RESTARTS


def set_parent_death_signal(number: int = signal.SIGTERM) -> None:
    """Have the kernel send this process the signal `number` when its parent dies."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


class _GraphProcesses:
    """The processes of one graph, by name. The nodes' parameter files are written to `folder`."""

    def __init__(self, graph: Graph, folder: Path) -> None:
        self._graph = graph
        self._commands = {
            node.name: _node_command(node, graph.namespace, folder) for node in graph.nodes
        }
        self._commands |= {program.name: program.command for program in graph.programs}
        self._node_names = {node.name for node in graph.nodes}
        self._optional = {program.name for program in graph.programs if not program.required}
        self._dispensable = {node.name for node in graph.nodes if not node.required}
        self._exit_times = {node.name: list[float]() for node in graph.nodes if node.respawn}
        self._processes: dict[str, Process] = {}
        self.exit_statuses: dict[str, int] = {}  # of the processes whose exit ended the graph

    def start(self) -> None:
        """Start the nodes, and then the other programs."""
        if self._node_names:
            preload_node_modules()
        for name in self._commands:
            self._start_process(name, fork=name in self._node_names and can_fork())

    def supervise(self, signals: list[int]) -> None:
        """Restart nodes that exit, until one may not be, or a handler has added to `signals`."""
        while not (signals or self.exit_statuses):
            time.sleep(_POLL_PERIOD)
            for name, process in self._processes.items():
                status = process.poll()
                if status is None or name in self._optional:
                    continue
                respawns = name in self._exit_times and not signals
                if respawns and may_restart(status, self._exit_times[name]):
                    self._restart(name, status)
                elif name in self._dispensable:
                    message = f"The {name} ended with status {status}, and the rest goes on."
                    print(message, file=sys.stderr, flush=True)
                    self._optional.add(name)
                else:
                    self.exit_statuses[name] = status

    def shut_down(self) -> None:
        """End every process."""
        # The hardware node goes first, while a simulator is still there to be stopped.
        if "hardware" in self._processes and "simulator" not in self.exit_statuses:
            _terminate([self._processes["hardware"]])
        _terminate(self._processes.values())

    def _restart(self, name: str, status: int) -> None:
        message = f"The {name} ended with status {status}, and is restarted."
        print(message, file=sys.stderr, flush=True)
        # A fork would be so quick that it met the old hardware node's standby at the drivers.
        self._start_process(name, fork=False)

    def _start_process(self, name: str, fork: bool) -> None:
        """Start a process in a session of its own, so that Ctrl-C reaches only the launcher.

        It never outlives the launcher. A node then gets SIGTERM, because it has to stop the robot
        first. Other programs are killed, since Gazebo ignores SIGTERM while it starts.
        """
        command = self._commands[name]
        environment = _DEFAULT_ENVIRONMENT | os.environ | self._graph.environment
        death_signal = signal.SIGTERM if name in self._node_names else signal.SIGKILL
        preexec_fn = partial(set_parent_death_signal, death_signal)
        process: Process
        if fork:
            process = ForkedNode(command, environment, preexec_fn)
        else:
            process = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                preexec_fn=preexec_fn,
            )
        print(f"Started the {name} as process {process.pid}.", flush=True)
        self._processes[name] = process


def _node_command(node: NodeSpec, namespace: str, folder: Path) -> list[str]:
    """Write a node's parameter file into `folder`, and return the command that starts the node."""
    params_file = folder / f"{node.name}.yaml"
    params_file.write_text(yaml.safe_dump({"/**": {"ros__parameters": node.parameters}}))
    command = [sys.executable, "-m", "steap_ros.nodes.main", node.name]
    command += ["--ros-args", "--params-file", str(params_file)]
    return command + remapping_arguments({"__ns": namespace} | node.remappings)


def _terminate(processes: Collection[Process]) -> None:
    """Send all the processes SIGTERM, and kill those that have not ended in time."""
    deadline = time.monotonic() + _SIGKILL_TIMEOUT
    for process in processes:
        process.terminate()
    for process in processes:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0))
        process.kill()
        process.wait()


def _report_exit(graph: Graph, exit_statuses: dict[str, int]) -> int:
    """Return the launch's exit status, and name the process that ended the graph unexpectedly."""
    # With `out:=`, the simulator runs a scenario to its end, and exits with the result.
    scenario_runners = [
        node.name for node in graph.nodes if node.parameters.get("out") and not node.respawn
    ]
    if not exit_statuses:  # A signal ended the graph.
        return _EXIT_INTERRUPTED if scenario_runners else 0
    name, status = next(iter(exit_statuses.items()))
    was_killed = status < 0
    if name in scenario_runners and not was_killed:
        return status
    print(f"The {name} ended with status {status}, so the graph was shut down.", file=sys.stderr)
    is_node = any(node.name == name for node in graph.nodes)
    return _EXIT_BAD_INPUT if is_node and status == _EXIT_BAD_INPUT else _EXIT_FAILURE
