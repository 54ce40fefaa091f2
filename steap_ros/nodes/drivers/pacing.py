"""How a driver waits, and how it does periodic work.

It cannot use the executor's timers: the executor no longer spins while the robot is being stopped.
"""

import threading
import time
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from steap_ros.nodes.common.node import SteapNode

Callback = Callable[[], None]


@runtime_checkable
class Pacer(Protocol):
    """Lets time pass for a driver. A node that has a clock of its own implements this."""

    def pause(self, seconds: float) -> None:
        """Return after this long. Periodic work goes on meanwhile."""

    def repeat(self, period: float, work: Callback) -> Callback:
        """Call `work` every `period` seconds. Returns the function that stops this."""


def pacer_of(node: SteapNode) -> Pacer:
    """The node itself if it is a `Pacer`, or else one on the wall clock."""
    return node if isinstance(node, Pacer) else WallPacer()


class WallPacer:
    """A pacer on the wall clock. It sleeps, and gives each periodic job a thread of its own."""

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def repeat(self, period: float, work: Callback) -> Callback:
        stopping = threading.Event()
        thread = threading.Thread(
            target=run_periodically, args=(period, work, time.monotonic, stopping.wait), daemon=True
        )
        thread.start()

        def stop() -> None:
            stopping.set()
            thread.join()

        return stop


def run_periodically(
    period: float, work: Callback, clock: Callable[[], float], wait: Callable[[float], bool]
) -> None:
    """Call `work` every `period` seconds of `clock`, without drift, until `wait` returns true.

    `wait` blocks for up to the seconds that it is given. Missed periods are skipped, because
    messages that were sent to make up for them would queue.
    """
    due = clock()
    while not wait(due - clock()):
        lateness = max(clock() - due, 0)
        work()
        missed_periods = lateness // period
        due += period * (1 + missed_periods)
