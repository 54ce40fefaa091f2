"""What the commands print while they work, and what they do when nobody reads it."""

import os
import pty
import subprocess
import sys

import pytest

from helpers.support import read_summary, write_scenario
from steap_ros.cli.main import main
from steap_ros.cli.progress_line import ProgressLine

STEAP = [sys.executable, "-c", "import sys, steap_ros.cli.main as m; sys.exit(m.main())"]


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as file:  # noqa: PTH123
        yield file


def test_help_into_a_closed_pipe_gives_no_traceback(closed_pipe):
    result = subprocess.run([*STEAP, "--help"], stdout=closed_pipe, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (0, b"")


def test_a_run_into_a_closed_pipe_writes_its_results(tmp_path, closed_pipe, monkeypatch):
    monkeypatch.setattr(sys, "stdout", closed_pipe)
    monkeypatch.setattr(sys, "stderr", closed_pipe)
    scenario = write_scenario(tmp_path, goal={"base": [1.8, 2, 0]})
    assert main(["run", str(scenario), "--out", str(tmp_path)]) == 0
    assert read_summary(tmp_path)["success"]


def test_a_terminal_gets_one_line_which_is_erased_at_the_end(monkeypatch):
    screen, device = pty.openpty()
    with open(device, "w") as terminal:  # noqa: PTH123
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setenv("TERM", "xterm")
        with ProgressLine() as line:
            line.show("Goal 1 of 2", "waiting: the\ncup " + "x" * 200)
            line.show("Goal 2 of 2", "moving")
        terminal.write("|")
    shown = b""
    while not shown.endswith(b"|"):
        shown += os.read(screen, 10_000)
    os.close(screen)
    _, first, *_, last, after = shown.decode().split("\r\033[K")
    assert "Goal 1 of 2: waiting: the cup xxx" in first
    assert len(first) == 79
    assert last.endswith("Goal 2 of 2: moving")
    assert after == "|"


def test_a_file_gets_each_stage_and_is_not_left_silent(capsys):
    with ProgressLine(plain_period=3600) as line:
        for stage, details in (("one", "a"), ("one", "b"), ("two", "c")):
            line.show(stage, details)
    printed = capsys.readouterr().err
    assert [text.partition("] ")[2] for text in printed.splitlines()] == ["one: a", "two: c"]

    with ProgressLine(plain_period=0.001) as line:
        line.show("one", "a")
        line.show("one", "b")
        while "one: b" not in capsys.readouterr().err:
            pass
