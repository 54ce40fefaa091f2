"""How a driver lets time pass. It cannot use the executor, which no longer spins while the robot is being stopped."""

import threading
import time
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from steap_ros.nodes.common.node import SteapNode

Work = Callable[[], None]


@runtime_checkable
class Pacer(Protocol):
    """A node that keeps a time of its own implements this, so that its drivers wait in that time."""

    def pause(self, seconds: float) -> None:
        """Return after this long. Work that is repeated goes on meanwhile."""

    def repeat(self, period: float, work: Work) -> Work:
        """Do `work` once a period, until the function that is returned is called."""


def pacer_of(node: SteapNode) -> Pacer:
    """The node itself if it is one, or else the wall clock."""
    return node if isinstance(node, Pacer) else WallPacer()


class WallPacer:
    """It sleeps, and repeats each piece of work on a thread of its own."""

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def repeat(self, period: float, work: Work) -> Work:
        stopping = threading.Event()
        thread = threading.Thread(
            target=keep_beat, args=(period, work, time.monotonic, stopping.wait), daemon=True
        )
        thread.start()

        def stop() -> None:
            stopping.set()
            thread.join()

        return stop


def keep_beat(
    period: float, work: Work, steady: Callable[[], float], wait: Callable[[float], bool]
) -> None:
    """Do `work` on each beat, until `wait` returns true. Missed beats are not made up: their messages would queue."""
    due = steady()
    while not wait(due - steady()):
        late = max(steady() - due, 0)
        work()
        due += period * (1 + late // period)
