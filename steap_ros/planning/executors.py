"""Where a search runs: in a thread beside the loop, or at once and in simulated time."""

import math
from collections.abc import Callable
from concurrent import futures
from typing import Any, Protocol

SEARCH_SECONDS = (
    0.2  # of simulated time. That is twice what a typical search takes on a desktop's core.
)


class Job(Protocol):
    def is_done(self, within: float = 0.0) -> bool:
        """Wait for at most `within` seconds, if waiting can help."""

    def result(self) -> Any:
        """Of a job that is done. Raises what the work raised."""

    def cancel(self) -> None:
        """Work that has begun runs to its end, unheeded."""


class Executor(Protocol):
    """Does one job at a time."""

    def submit(self, work: Callable[[], Any]) -> Job: ...


class ThreadExecutor:
    def __init__(self) -> None:
        self._pool = futures.ThreadPoolExecutor(1)

    def submit(self, work: Callable[[], Any]) -> Job:
        return _ThreadJob(self._pool.submit(work))


class SimulatedExecutor:
    """Works at once, but holds each result back for `seconds` of the clock `now`.

    So a run does not depend on the machine's speed.
    """

    def __init__(self, now: Callable[[], float], seconds: float = SEARCH_SECONDS) -> None:
        self.seconds = seconds
        self._now = now
        self._submitted = self._free_from = -math.inf

    def submit(self, work: Callable[[], Any]) -> Job:
        now = self._now()
        is_busy = self._submitted <= now < self._free_from
        self._submitted = now
        self._free_from = (self._free_from if is_busy else now) + self.seconds
        return _SimulatedJob(work, self._now, self._free_from)


class _ThreadJob:
    def __init__(self, future: futures.Future[Any]) -> None:
        self._future = future

    def is_done(self, within: float = 0.0) -> bool:
        return bool(futures.wait([self._future], within).done)

    def result(self) -> Any:
        return self._future.result()

    def cancel(self) -> None:
        self._future.cancel()


class _SimulatedJob(_ThreadJob):
    def __init__(self, work: Callable[[], Any], now: Callable[[], float], done_at: float) -> None:
        super().__init__(futures.Future())
        self._now = now
        self._began = now()
        self._done_at = done_at
        try:
            self._future.set_result(work())
        except Exception as error:
            self._future.set_exception(error)

    def is_done(self, within: float = 0.0) -> bool:
        """A wait that would see a thread's work end does so here too, although the clock stands meanwhile."""
        if not self._began <= self._now() < self._done_at - within - 1e-6:
            self._done_at = -math.inf
        return self._done_at == -math.inf
