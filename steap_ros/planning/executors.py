"""Where a search runs: in a thread beside the loop, or at once and in simulated time."""

import math
from collections.abc import Callable
from concurrent import futures
from typing import Any, Protocol

SEARCH_SECONDS = 0.2  # of simulated time: twice what a typical search takes on a desktop's core


class Job(Protocol):
    """Work that was handed to an executor."""

    def is_done(self, timeout: float = 0.0) -> bool:
        """Whether it has ended, after a wait of at most `timeout` seconds."""

    def result(self) -> Any:
        """The result of a job that is done. Raises what the work raised."""

    def cancel(self) -> None:
        """Drop the job. Work that has begun runs to its end, and its result is ignored."""


class Executor(Protocol):
    """Does one job at a time."""

    def submit(self, work: Callable[[], Any]) -> Job: ...


class ThreadExecutor:
    """Does the jobs in one background thread."""

    def __init__(self) -> None:
        self._pool = futures.ThreadPoolExecutor(1, thread_name_prefix="steap_search")

    def submit(self, work: Callable[[], Any]) -> Job:
        return _ThreadJob(self._pool.submit(work))

    def close(self) -> None:
        """Drop the jobs that have not begun. The thread ends once a running job has.

        This does not wait for that, because the caller may have a robot to stop.
        """
        self._pool.shutdown(wait=False, cancel_futures=True)


class SimulatedExecutor:
    """Does a job at once, but holds its result back for `seconds` on the clock `now`.

    So a run does not depend on the machine's speed.
    """

    def __init__(self, now: Callable[[], float], seconds: float = SEARCH_SECONDS) -> None:
        self.seconds = seconds
        self._now = now
        self._last_submitted = -math.inf
        self._busy_until = -math.inf

    def submit(self, work: Callable[[], Any]) -> Job:
        now = self._now()
        is_busy = self._last_submitted <= now < self._busy_until
        self._last_submitted = now
        self._busy_until = (self._busy_until if is_busy else now) + self.seconds
        return _SimulatedJob(work, self._now, self._busy_until)


class _ThreadJob:
    def __init__(self, future: futures.Future[Any]) -> None:
        self._future = future

    def is_done(self, timeout: float = 0.0) -> bool:
        return bool(futures.wait([self._future], timeout).done)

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
        self._is_done = False
        try:
            self._future.set_result(work())
        except Exception as error:
            self._future.set_exception(error)

    def is_done(self, timeout: float = 0.0) -> bool:
        """A wait that would see a thread's work end does so here too, though the clock stands."""
        is_running = self._began <= self._now() < self._done_at - timeout - 1e-6
        self._is_done = self._is_done or not is_running
        return self._is_done
