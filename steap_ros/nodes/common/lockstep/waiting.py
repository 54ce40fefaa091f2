"""Wait within a step, while the node's executor goes on serving services and actions."""

import time
from collections.abc import Callable, Generator, Iterator

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

# If a message has not come by this time, it is taken to be lost along with its publisher.
_TIMEOUT = 20.0  # wall-clock seconds
_MIN_POLL_PERIOD = 0.0005  # seconds
_MAX_POLL_PERIOD = 0.02  # seconds
_BACKOFF = 0.25  # the poll period as a fraction of the time waited so far


def wait_until(condition: Callable[[], object]) -> Generator[float, None, bool]:
    """Poll a condition. Yields the seconds to wait, and returns whether it came true in time."""
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        if waited > _TIMEOUT:
            return False
        yield min(max(_BACKOFF * waited, _MIN_POLL_PERIOD), _MAX_POLL_PERIOD)
    return True


class GeneratorRunner:
    """Runs a generator on a node's executor. What it yields are wall-clock seconds to wait."""

    def __init__(self, node: Node) -> None:
        self._generator: Iterator[float] = iter(())
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        # The period is a placeholder, which `_resume` replaces.
        self._timer = Node.create_timer(node, 1.0, self._resume, clock=clock)
        self._timer.cancel()

    def start(self, generator: Iterator[float]) -> None:
        """Run a generator up to its first wait, and abandon the one that was running."""
        self._generator = generator
        self._resume()

    def _resume(self) -> None:
        self._timer.cancel()
        pause = next(self._generator, None)
        if pause is not None:
            self._timer.timer_period_ns = max(round(pause * 1e9), 1)
            self._timer.reset()
