"""A batch plan that is made beside the loop."""

import time
from collections.abc import Callable

from steap_ros.planning.batch import Plan
from steap_ros.planning.executors import Executor


class Search:
    """A future for `make_plan`, which also measures how long that takes."""

    def __init__(self, executor: Executor, make_plan: Callable[[], Plan]) -> None:
        self.milliseconds = 0.0

        def timed() -> Plan:
            began = time.perf_counter()
            try:
                return make_plan()
            finally:
                self.milliseconds = 1000 * (time.perf_counter() - began)

        self._job = executor.submit(timed)

    def is_done(self, timeout: float = 0.0) -> bool:
        """Whether it has ended, after a wait of at most `timeout` seconds."""
        return self._job.is_done(timeout)

    def result(self) -> Plan:
        """The plan of a search that has ended. Raises what `make_plan` raised."""
        return self._job.result()

    def cancel(self) -> None:
        """Drop the search. One that has begun ends at its next checkpoint, within 50 ms."""
        self._job.cancel()
