"""`steap launch` as a child process."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from steap_ros.nodes.standalone.launcher import end_with_parent


class LaunchProcess:
    """A context in which the graph runs. `through` is a command that starts it, such as nsenter."""

    program: Sequence[str] = (
        "-c",
        "import sys; from steap_ros.cli.main import main; sys.exit(main())",
        "launch",
    )

    def __init__(
        self,
        log: Path,
        words: Sequence[str],
        through: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._log, command = log, [*through, sys.executable, *self.program, *words]
        with log.open("w") as file:
            self.process = subprocess.Popen(
                command,
                stdout=file,
                stderr=file,
                env={**os.environ, **(environment or {})},
                start_new_session=True,
                preexec_fn=end_with_parent,
            )

    @property
    def log(self) -> str:
        return self._log.read_text()

    @property
    def pids(self) -> dict[str, int]:
        """The latest process of each node."""
        return {
            name: int(pid)
            for name, pid in re.findall(r"Started the (\w+) as process (\d+)", self.log)
        }

    def __enter__(self) -> "LaunchProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
