"""Waiting inside a step, while the node's executor goes on with services and actions."""

import time
from collections.abc import Callable, Generator, Iterator

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

_GIVE_UP = 20.0  # Seconds on the wall clock. What has not come by then went down with its sender.
_SHORTEST_PAUSE = 0.0005  # seconds
_LONGEST_PAUSE = 0.02


def wait_until(condition: Callable[[], object]) -> Generator[float, None, bool]:
    """Yields the seconds to wait before the next look. Returns whether the condition came true."""
    began = time.monotonic()
    while not condition():
        waited = time.monotonic() - began
        if waited > _GIVE_UP:
            return False
        yield min(max(waited / 4, _SHORTEST_PAUSE), _LONGEST_PAUSE)
    return True


class Runner:
    """Runs a generator that yields seconds to wait, on the wall clock."""

    def __init__(self, node: Node) -> None:
        self._work: Iterator[float] = iter(())
        self._timer = Node.create_timer(
            node, 1.0, self._go_on, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self._timer.cancel()

    def start(self, work: Iterator[float]) -> None:
        """In place of any other work."""
        self._work = work
        self._go_on()

    def _go_on(self) -> None:
        self._timer.cancel()
        if (pause := next(self._work, None)) is not None:
            self._timer.timer_period_ns = max(round(pause * 1e9), 1)
            self._timer.reset()
