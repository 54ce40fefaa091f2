"""Tells the user on stderr how far a long command has got."""

import math
import os
import sys
import threading
import time

from steap_ros.messages.outcome import Phase
from steap_ros.messages.progress import Progress

_REDRAW_PERIOD = 0.2  # seconds, on a terminal
_PLAIN_PERIOD = 10.0  # seconds between lines in a file or a pipe
_START_OVER = "\r\033[K"  # to the start of the line, and erase it
_DEFAULT_COLUMNS = 80


class ProgressLine:
    """One line that updates itself on a terminal, and an occasional plain line anywhere else.

    Use it in a `with` statement. A thread repeats the last text with the time that has passed, so
    a long computation is not silent.
    """

    def __init__(self, plain_period: float = _PLAIN_PERIOD) -> None:
        self._is_terminal = bool(
            sys.stderr and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        )
        self._period = _REDRAW_PERIOD if self._is_terminal else plain_period
        self._stage = ""
        self._details = ""
        self._seen: set[tuple[str, str]] = set()
        self._began = time.monotonic()
        self._last_print = -math.inf
        self._lock = threading.Lock()
        self._has_ended = threading.Event()
        self._thread = threading.Thread(target=self._repeat, daemon=True)

    def __enter__(self) -> "ProgressLine":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._has_ended.set()
        self._thread.join()
        if self._is_terminal and self._stage:
            print(_START_OVER, end="", file=sys.stderr, flush=True)

    def show(self, stage: str, details: str, phase: str = "") -> None:
        """Take the newest state. It is printed at once the first time in a stage's phase."""
        with self._lock:
            self._stage = stage
            self._details = details
            if (stage, phase) not in self._seen:
                self._seen.add((stage, phase))
                self._print()

    def _repeat(self) -> None:
        while not self._has_ended.wait(min(_REDRAW_PERIOD, self._period)):
            with self._lock:
                if self._stage and time.monotonic() - self._last_print >= self._period:
                    self._print()

    def _print(self) -> None:
        self._last_print = time.monotonic()
        minutes, seconds = divmod(int(self._last_print - self._began), 60)
        text = f"[{minutes}:{seconds:02}] {self._stage}: {self._details}"
        # An object's name may hold a line break or an escape sequence.
        text = "".join(letter if letter.isprintable() else " " for letter in text)
        if self._is_terminal:  # A line that wraps could not be erased.
            print(_START_OVER + text[: _columns() - 1], end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)


def describe_progress(progress: Progress) -> str:
    """A goal's progress in a few words. The longest part is last, where it may be cut off."""
    parts = []
    if progress.distance_left is not None:
        parts.append(f"{progress.distance_left:.1f} m left")
    if count := progress.waypoints_left:
        parts.append(f"{count} waypoint{'s' * (count > 1)}")
    if progress.waiting_for:
        parts.append(f"waiting: {progress.waiting_for}")
    elif progress.phase is Phase.WAITING:
        parts.append("waiting for a plan")
    else:
        parts.append(progress.phase.value)
    return ", ".join(parts)


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or _DEFAULT_COLUMNS
    except OSError:
        return _DEFAULT_COLUMNS
