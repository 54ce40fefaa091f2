"""Where a search runs: in a thread beside the loop, or at once and in simulated time."""

import math
from collections.abc import Callable
from concurrent import futures
from typing import Any, Protocol

from steap_ros.interruption import Watch, watched

SEARCH_SECONDS = 0.2  # of simulated time: twice what a typical search takes on a desktop's core


class Job(Protocol):
    """Work that was handed to an executor."""

    def is_done(self, timeout: float = 0.0) -> bool:
        """Whether it has ended, after a wait of at most `timeout` seconds."""

    def result(self) -> Any:
        """The result of a job that is done. Raises what the work raised."""

    def cancel(self) -> None:
        """Drop the job. Work that has begun ends at its next `interruption.checkpoint`."""


class Executor(Protocol):
    """Does one job at a time."""

    def submit(self, work: Callable[[], Any]) -> Job: ...


class ThreadExecutor:
    """Does the jobs in one background thread."""

    def __init__(self) -> None:
        self._pool = futures.ThreadPoolExecutor(1, thread_name_prefix="steap_search")
        self._jobs: list[_ThreadJob] = []

    def submit(self, work: Callable[[], Any]) -> Job:
        watch = Watch()
        job = _ThreadJob(self._pool.submit(_do, work, watch), watch)
        self._jobs = [*(earlier for earlier in self._jobs if not earlier.is_done()), job]
        return job

    def close(self) -> None:
        """Cancel every job. The thread ends once a running job has.

        This does not wait for that, because the caller may have a robot to stop.
        """
        self._pool.shutdown(wait=False, cancel_futures=True)
        for job in self._jobs:
            job.cancel()


class SimulatedExecutor:
    """Does a job at once, but holds its result back for `seconds` on the clock `now`.

    So a run does not depend on the machine's speed. Nor does the deadline of a search, for which
    its work is counted.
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


class PriorityExecutor:
    """Shares an executor with one job in the background, which any other job cancels."""

    def __init__(self, executor: Executor) -> None:
        self.background_job: Job | None = None  # None once it has been canceled in that way
        self._executor = executor

    def submit(self, work: Callable[[], Any]) -> Job:
        if self.background_job and not self.background_job.is_done():
            self.background_job.cancel()
            self.background_job = None
        return self._executor.submit(work)

    def submit_background(self, work: Callable[[], Any]) -> Job:
        self.background_job = self.submit(work)
        return self.background_job


def _do(work: Callable[[], Any], watch: Watch) -> Any:
    with watched(watch):
        return work()


class _ThreadJob:
    def __init__(self, future: futures.Future[Any], watch: Watch) -> None:
        self._future = future
        self._watch = watch

    def is_done(self, timeout: float = 0.0) -> bool:
        return bool(futures.wait([self._future], timeout).done)

    def result(self) -> Any:
        return self._future.result()

    def cancel(self) -> None:
        self._watch.cancelled.set()
        self._future.cancel()


class _SimulatedJob(_ThreadJob):
    def __init__(self, work: Callable[[], Any], now: Callable[[], float], done_at: float) -> None:
        super().__init__(futures.Future(), Watch(is_simulated=True))
        self._now = now
        self._began = now()
        self._done_at = done_at
        self._is_done = False
        try:
            self._future.set_result(_do(work, self._watch))
        except Exception as error:
            self._future.set_exception(error)

    def is_done(self, timeout: float = 0.0) -> bool:
        """A wait that would see a thread's work end does so here too, though the clock stands."""
        is_running = self._began <= self._now() < self._done_at - timeout - 1e-6
        self._is_done = self._is_done or not is_running
        return self._is_done
