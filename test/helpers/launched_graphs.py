"""`steap launch` in other processes, beside stand-ins that run on the wall clock."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray

from helpers.stepped_nodes import Rig
from stand_ins.controllers import CYCLE, HUNG, NAMESPACE


class LaunchRig(Rig):
    """The graph writes to the test's own output, and is ended with the rig."""

    def __init__(self, *words):
        super().__init__()
        self.statuses = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 20)
        command = [
            Path(sys.executable).with_name("steap"),
            "launch",
            *words,
            f"namespace:={NAMESPACE}",
        ]
        self.process = subprocess.Popen(command, start_new_session=True)
        self._due = 0.0

    def wait_for(self, condition):
        deadline = time.monotonic() + HUNG
        while not condition():
            assert self.process.poll() is None or condition(), "the launch has ended"
            assert time.monotonic() < deadline, f"timed out; the nodes say {self.statuses}"
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + CYCLE
                for part in self.parts_with("cycle"):
                    part.cycle(time.time())
            self.executor.spin_once(timeout_sec=max(self._due - time.monotonic(), 0))

    def press_ctrl_c(self):
        """Returns the launch's exit status."""
        os.killpg(self.process.pid, signal.SIGINT)
        self.wait_for(lambda: self.process.poll() is not None)
        return self.process.returncode

    def _note(self, message):
        for status in message.status:
            self.statuses[status.name.removeprefix(f"/{NAMESPACE}/")] = status

    def __exit__(self, *details):
        try:
            self.process.terminate()
            self.process.wait(HUNG)
        finally:
            self.process.kill()
            super().__exit__(*details)
