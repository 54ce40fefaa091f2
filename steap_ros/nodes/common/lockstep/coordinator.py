"""The simulator's side of the lockstep."""

import time
from collections import deque
from collections.abc import Callable, Iterator

from rclpy.node import Node
from steap_msgs.msg import Step, StepDone

from steap_ros.cores import wiring
from steap_ros.nodes.common.conversions import header
from steap_ros.nodes.common.lockstep.mailbox import Mailbox, Sent, kept
from steap_ros.nodes.common.lockstep.waiting import Runner, wait_until

_MAX_CATCH_UP = 0.1  # Seconds on the wall clock. Further behind, simulated time slows down.


class Coordinator:
    """Lets time pass when all four cores have answered the last step.

    `tick` moves the robot on, publishes what it measures, and returns the new time in seconds.
    `between_steps` runs while all nodes are idle, also after the roll call. It may `hold_until` or `pause`.
    Simulated time runs no faster than `real_time_factor` times the wall clock. 0 is no limit.
    """

    def __init__(
        self,
        node: Node,
        mail: Mailbox,
        tick: Callable[[], float],
        between_steps: Callable[[], None],
        real_time_factor: float,
    ) -> None:
        self.planner_has_goal = False
        self._mail = mail
        self._tick = tick
        self._between_steps = between_steps
        self._factor = real_time_factor
        self._runner = Runner(node)
        self._holds: deque[Callable[[], object]] = deque()
        self._answers: dict[str, StepDone] = {}
        self._number = 0
        self._is_paused = False
        self._called = self._due = time.monotonic()
        self._steps = node.create_publisher(Step, "steap/step", kept(1))
        node.create_subscription(
            StepDone, "steap/step_done", self._hear, kept(4 * len(wiring.CORES))
        )
        self._call({})

    @property
    def missing(self) -> list[str]:
        """The cores that have yet to answer the present step."""
        return [name for name in wiring.CORES if name not in self._answers]

    @property
    def seconds_waited(self) -> float:
        """Since the present step began, on the wall clock."""
        return time.monotonic() - self._called

    def hold_until(self, condition: Callable[[], object]) -> None:
        """Have time stand before the next step. This is for answers that are not in step, as those of services."""
        self._holds.append(condition)

    def pause(self) -> None:
        """Call in `between_steps`. Time then stands until `resume`."""
        self._is_paused = True

    def resume(self) -> None:
        if self._is_paused:
            self._is_paused = False
            self._runner.start(self._begin_next_step())

    def _hear(self, answer: StepDone) -> None:
        if answer.number == self._number and answer.node in self.missing:
            self._answers[answer.node] = answer
            if not self.missing:
                self._runner.start(self._go_on())

    def _go_on(self) -> Iterator[float]:
        self.planner_has_goal = self._answers[wiring.PLANNER].has_goal
        yield from self._mail.receive(self._sent_by_cores())
        self._between_steps()
        if not self._is_paused:
            yield from self._begin_next_step()

    def _begin_next_step(self) -> Iterator[float]:
        while self._holds:
            yield from wait_until(self._holds.popleft())
        if (early := self._due - time.monotonic()) > 0:
            yield early
        before = self._mail.time
        self._mail.set_time(self._tick())
        if self._factor:
            began = max(self._due, time.monotonic() - (_MAX_CATCH_UP if self._number else 0))
            self._due = began + (self._mail.time - before) / self._factor
        self._number += 1
        self._call(_latest(self._sent_by_cores(), self._mail.take_sent()))

    def _sent_by_cores(self) -> Sent:
        return _latest(
            *(
                dict(zip(answer.topics, answer.sent, strict=True))
                for answer in self._answers.values()
            )
        )

    def _call(self, sent: Sent) -> None:
        self._answers = {}
        self._called = time.monotonic()
        head = header(self._mail.time, "")
        self._steps.publish(
            Step(header=head, number=self._number, topics=list(sent), sent=list(sent.values()))
        )


def _latest(*reports: Sent) -> Sent:
    """Of a topic with several senders, the last message counts."""
    return dict(sorted(entry for report in reports for entry in report.items()))
