"""Run `steap launch` as a child process."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from steap_ros.nodes.standalone.launcher import set_parent_death_signal

_SHUTDOWN_TIMEOUT = 30  # s


class LaunchProcess:
    """A graph that starts at once, writes to the file `log`, and ends with the `with` block.

    `arguments` are those of `steap launch`. `prefix` is a command that starts it, such as nsenter.
    `environment` adds to this process's variables. ROS's own logs and any black boxes are put
    beside the `log`, and not into the user's home.
    """

    # The arguments that make the Python interpreter run `steap launch`.
    program: Sequence[str] = (
        "-c",
        "import sys; from steap_ros.cli.main import main; sys.exit(main())",
        "launch",
    )

    def __init__(
        self,
        log: Path,
        arguments: Sequence[str],
        prefix: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._log_path = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, *self.program, *arguments],
                stdout=file,
                stderr=file,
                env={**os.environ, "ROS_HOME": str(log.parent / "ros"), **(environment or {})},
                start_new_session=True,
                preexec_fn=set_parent_death_signal,
            )

    @property
    def log(self) -> str:
        """All that the launcher and the nodes have printed so far."""
        return self._log_path.read_text()

    @property
    def pids(self) -> dict[str, int]:
        """The id of each node's latest process."""
        starts = re.findall(r"Started the (\w+) as process (\d+)", self.log)
        return {name: int(pid) for name, pid in starts}

    def __enter__(self) -> "LaunchProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(_SHUTDOWN_TIMEOUT)
        finally:
            self.process.kill()
