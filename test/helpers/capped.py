"""Run commands in a process with caps on its memory and its processor time."""

import json
import resource
import subprocess
import sys
from typing import NamedTuple

_PROGRAM = """
import contextlib, io, json, sys
from steap_ros.cli.main import main
{prelude}
for command in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(output):
        status = main(command)
    print(json.dumps([status, output.getvalue()]))
"""


class Result(NamedTuple):
    status: int
    output: str  # stdout and stderr


def run_capped(*commands, gigabytes=1.5, seconds=120, prelude=""):
    """The `Result` of each `steap` command, which is a list of words.

    They share one process, as starting it takes longer than most of them do. It first runs the
    code in `prelude`. A traceback, or meeting a cap, fails the test.
    """

    def set_caps():
        resource.setrlimit(resource.RLIMIT_DATA, (int(gigabytes * 1e9),) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds,) * 2)

    words = json.dumps([list(map(str, command)) for command in commands])
    process = subprocess.run(
        [sys.executable, "-c", _PROGRAM.format(prelude=prelude), words],
        preexec_fn=set_caps,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0 and "Traceback" not in process.stderr, process.stderr
    return [Result(*json.loads(line)) for line in process.stdout.splitlines()]


def assert_refused(cases, **options):
    """Assert that each (command, cause) exits with 2, and names that cause."""
    results = run_capped(*(command for command, _ in cases), **options)
    for (command, cause), (status, output) in zip(cases, results, strict=True):
        assert status == 2 and cause in output, (command, status, output)
