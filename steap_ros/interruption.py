"""How a search is stopped: it calls `checkpoint` every few milliseconds, and that raises.

An executor runs the search in `watched`, and `batch.plan` sets its `deadline`. Both hold for the
present thread only, so the same code is never interrupted when the loop calls it.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import monotonic

_SIMULATED_STEP = 0.0005  # seconds: about the work between two checkpoints on a desktop's core
_MAX_STEP = 0.5  # seconds. A longer pause is not the search's: a kernel was being compiled.


class OutOfTimeError(Exception):
    """The search has passed its deadline."""


@dataclass
class Watch:
    """What a search's executor shares with it."""

    # Whether its time is counted in checkpoints, so that it does not depend on the machine.
    is_simulated: bool = False
    cancelled: threading.Event = field(default_factory=threading.Event)


@dataclass
class _Countdown:
    seconds_left: float
    last_reading: float  # of the monotonic clock


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)
_countdown: ContextVar[_Countdown | None] = ContextVar("countdown", default=None)


@contextmanager
def watched(watch: Watch) -> Iterator[None]:
    """Within this, `checkpoint` raises `CancelledError` once the watch is cancelled."""
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Within this, `checkpoint` raises `OutOfTimeError` once `seconds` have passed."""
    token = _countdown.set(_Countdown(seconds, monotonic()))
    try:
        yield
    finally:
        _countdown.reset(token)


def checkpoint() -> None:
    """Raise if the search of this thread has been cancelled, or is out of time."""
    watch, countdown = _watch.get(), _countdown.get()
    if watch and watch.cancelled.is_set():
        raise CancelledError
    if countdown is None:
        return
    now = monotonic()
    measured = min(now - countdown.last_reading, _MAX_STEP)
    countdown.seconds_left -= _SIMULATED_STEP if watch and watch.is_simulated else measured
    countdown.last_reading = now
    if countdown.seconds_left < 0:
        raise OutOfTimeError
