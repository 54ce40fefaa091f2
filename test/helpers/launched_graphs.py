"""`steap launch` in other processes, beside stand-ins that run on the wall clock."""

import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from diagnostic_msgs.msg import DiagnosticArray

from helpers.ros_support import Launch
from helpers.stepped_nodes import Rig
from stand_ins.controllers import CYCLE_PERIOD, NAMESPACE, WALL_CLOCK_TIMEOUT


class LaunchRig(Rig):
    """A `Rig` with a `Launch` in the namespace of the stand-ins. The launch ends first."""

    def __init__(self, *arguments):
        super().__init__()
        self.statuses = {}  # each node's latest DiagnosticStatus
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._record_statuses, 20)
        self._launch_stack = ExitStack()
        log_folder = Path(self._launch_stack.enter_context(TemporaryDirectory()))
        launch = Launch(log_folder, *arguments, namespace=NAMESPACE)
        self._launch = self._launch_stack.enter_context(launch)
        self._next_cycle_time = 0.0

    def wait_for(self, condition):
        """Spin the rig's nodes and cycle its stand-ins until a condition is true."""
        deadline = time.monotonic() + WALL_CLOCK_TIMEOUT
        while not condition():
            assert self._launch.process.poll() is None or condition(), "the launch has ended"
            assert time.monotonic() < deadline, f"timed out; the nodes say {self.statuses}"
            if time.monotonic() >= self._next_cycle_time:
                self._next_cycle_time = time.monotonic() + CYCLE_PERIOD
                for part in self.parts_with("cycle"):
                    part.cycle(time.time())
            self.executor.spin_once(timeout_sec=max(self._next_cycle_time - time.monotonic(), 0))

    def press_ctrl_c(self):
        """Interrupt the launch, wait until it has ended, and return its exit status."""
        self._launch.press_ctrl_c()
        self.wait_for(lambda: self._launch.process.poll() is not None)
        return self._launch.process.returncode

    def _record_statuses(self, message):
        for status in message.status:
            self.statuses[status.name.removeprefix(f"/{NAMESPACE}/")] = status

    def __exit__(self, *details):
        try:
            self._launch_stack.close()
        finally:
            super().__exit__(*details)
