"""Starts a node by forking the launcher, whose libraries and kernels are loaded already."""

import gc
import inspect
import multiprocessing
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from setproctitle import setproctitle

from steap_ros.nodes.main import run_node
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.process import SHUTDOWN_SIGNALS, import_and_freeze_gc

_SHARED_MODULES = ("steap_ros.cores.in_process.local_graph", "steap_ros.nodes.common.conversions")


def preload_node_modules() -> None:
    """Import what the nodes share, so that each forked node need not. Call before `can_fork`."""
    ensure_interfaces()
    for module in _SHARED_MODULES:
        import_and_freeze_gc(module)
    # rclpy's logger inspects its caller, and the first such call indexes every imported module.
    inspect.stack()


def can_fork() -> bool:
    """Whether this process still has only one thread, and so is safe to fork.

    A lock that another thread holds would stay locked in the node. Libraries start threads of their
    own: rclpy at its import, CUDA at its first call, and Open3D to read a mesh.
    """
    return len(list(Path("/proc/self/task").glob("*"))) == 1


class ForkedNode:
    """A node's process, with the methods of `subprocess.Popen`. Ask `can_fork` first.

    `command` must be `python -m steap_ros.nodes.main NAME ...`. `preexec_fn` runs in the new
    process, which has a session of its own.
    """

    def __init__(
        self, command: Sequence[str], env: Mapping[str, str], preexec_fn: Callable[[], None]
    ) -> None:
        self._command = command
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=self._run_in_child, args=(env, preexec_fn))
        # Until the child has reset the launcher's handlers, they would swallow its signals.
        signal.pthread_sigmask(signal.SIG_BLOCK, SHUTDOWN_SIGNALS)
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, SHUTDOWN_SIGNALS)
        self.pid = self._process.pid

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        status = self.poll()
        if status is None:
            raise subprocess.TimeoutExpired(self._command, timeout or 0.0)
        return status

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()

    def _run_in_child(self, env: Mapping[str, str], preexec_fn: Callable[[], None]) -> None:
        os.setsid()
        for number in SHUTDOWN_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SHUTDOWN_SIGNALS)
        preexec_fn()
        # The title is for ps and pgrep. It cannot be set once the environment has been rewritten.
        setproctitle(" ".join(self._command))
        os.environ.update(env)
        sys.argv = list(self._command[2:])  # without `python -m`
        status = run_node(sys.argv[1])
        # This takes the node off DDS. A forked process ends without the interpreter's own clean-up.
        gc.collect()
        sys.exit(status)
