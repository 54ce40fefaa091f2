"""A node that is forked from the launcher, and so finds its libraries imported and its kernels loaded."""

import gc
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
from steap_ros.process import ENDING_SIGNALS, import_for_good


def can_fork() -> bool:
    """Import what the nodes share, and say whether this process still has only one thread.

    A lock that another thread holds would stay locked in the node. Libraries start threads of their own: rclpy at its
    import, CUDA at its first call, and Open3D to read a mesh.
    """
    ensure_interfaces()
    for module in ("steap_ros.cores.in_process.local_graph", "steap_ros.nodes.common.conversions"):
        import_for_good(module)
    return len(list(Path("/proc/self/task").glob("*"))) == 1


class ForkedNode:
    """It stands for `subprocess.Popen(command)`, where that is `python -m steap_ros.nodes.main NAME ...`.

    Ask `can_fork` first. `preexec_fn` runs in the new process, which has a session of its own.
    """

    def __init__(
        self, command: Sequence[str], env: Mapping[str, str], preexec_fn: Callable[[], None]
    ) -> None:
        self._command = command
        self._process = multiprocessing.get_context("fork").Process(
            target=self._run, args=(env, preexec_fn)
        )
        signal.pthread_sigmask(
            signal.SIG_BLOCK, ENDING_SIGNALS
        )  # The launcher's handlers would swallow the node's.
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
        self.pid = self._process.pid

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired(self._command, timeout or 0.0)
        return status

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()

    def _run(self, env: Mapping[str, str], preexec_fn: Callable[[], None]) -> None:
        os.setsid()
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
        preexec_fn()
        setproctitle(
            " ".join(self._command)
        )  # For ps and pgrep. It fails once the environment has been rewritten.
        os.environ.update(env)
        sys.argv = list(self._command[2:])
        status = run_node(sys.argv[1])
        gc.collect()  # This takes the node off DDS. A forked process ends without the interpreter's own clean-up.
        sys.exit(status)
