"""The simulator's side of the lockstep."""

import time
from collections import deque
from collections.abc import Callable, Iterator

from rclpy.node import Node
from steap_msgs.msg import Step, StepDone

from steap_ros.cores import wiring
from steap_ros.nodes.common.conversions import write_header
from steap_ros.nodes.common.lockstep.mailbox import Mailbox, PublishTimes, transient_local_qos
from steap_ros.nodes.common.lockstep.waiting import GeneratorRunner, wait_until

_MAX_CATCH_UP = 0.1  # wall-clock seconds. If it lags further behind, simulated time slows down.
_REPLY_QUEUE_DEPTH = 4 * len(wiring.CORES)  # messages


class Coordinator:
    """Advances simulated time whenever all four cores have replied to the last step.

    `tick` advances the simulation, publishes its readings, and returns the new time in seconds.
    `between_steps` runs while all nodes are idle, for the first time when all have started. It may
    call `hold_until` or `pause`.
    Simulated time runs no faster than `real_time_factor` times the wall clock, where 0 is no limit.
    """

    def __init__(
        self,
        node: Node,
        mailbox: Mailbox,
        tick: Callable[[], float],
        between_steps: Callable[[], None],
        real_time_factor: float,
    ) -> None:
        self.planner_has_goal = False
        self._mailbox = mailbox
        self._tick = tick
        self._between_steps = between_steps
        self._real_time_factor = real_time_factor
        self._runner = GeneratorRunner(node)
        self._hold_conditions: deque[Callable[[], object]] = deque()
        self._replies: dict[str, StepDone] = {}
        self._step_number = 0
        self._is_paused = False
        # Both are on the wall clock.
        self._step_start_time = time.monotonic()
        self._next_step_time = self._step_start_time
        self._step_publisher = node.create_publisher(Step, "steap/step", transient_local_qos(1))
        reply_qos = transient_local_qos(_REPLY_QUEUE_DEPTH)
        node.create_subscription(StepDone, "steap/step_done", self._on_reply, reply_qos)
        self._publish_step({})

    @property
    def pending_cores(self) -> list[str]:
        """The cores that have yet to reply to the current step."""
        return [name for name in wiring.CORES if name not in self._replies]

    @property
    def seconds_waited(self) -> float:
        """The wall-clock time since the current step began."""
        return time.monotonic() - self._step_start_time

    def hold_until(self, condition: Callable[[], object]) -> None:
        """Delay the next step until a condition is true.

        This is for communication outside the lockstep, such as the response of a service.
        """
        self._hold_conditions.append(condition)

    def pause(self) -> None:
        """Stop simulated time until `resume`. Call this from `between_steps`."""
        self._is_paused = True

    def resume(self) -> None:
        """Let simulated time go on after a `pause`."""
        if self._is_paused:
            self._is_paused = False
            self._runner.start(self._begin_next_step())

    def _on_reply(self, reply: StepDone) -> None:
        if reply.number == self._step_number and reply.node in self.pending_cores:
            self._replies[reply.node] = reply
            if not self.pending_cores:
                self._runner.start(self._finish_step())

    def _finish_step(self) -> Iterator[float]:
        self.planner_has_goal = self._replies[wiring.PLANNER].has_goal
        yield from self._mailbox.receive(self._publish_times_of_cores())
        self._between_steps()
        if not self._is_paused:
            yield from self._begin_next_step()

    def _begin_next_step(self) -> Iterator[float]:
        while self._hold_conditions:
            yield from wait_until(self._hold_conditions.popleft())
        seconds_early = self._next_step_time - time.monotonic()
        if seconds_early > 0:
            yield seconds_early
        previous_time = self._mailbox.time
        self._mailbox.set_time(self._tick())
        if self._real_time_factor:
            catch_up = _MAX_CATCH_UP if self._step_number else 0
            start = max(self._next_step_time, time.monotonic() - catch_up)
            duration = (self._mailbox.time - previous_time) / self._real_time_factor
            self._next_step_time = start + duration
        self._step_number += 1
        publish_times = _merge(self._publish_times_of_cores(), self._mailbox.pop_publish_times())
        self._publish_step(publish_times)

    def _publish_times_of_cores(self) -> PublishTimes:
        replies = self._replies.values()
        return _merge(*(dict(zip(reply.topics, reply.sent, strict=True)) for reply in replies))

    def _publish_step(self, publish_times: PublishTimes) -> None:
        self._replies = {}
        self._step_start_time = time.monotonic()
        step = Step(
            header=write_header(self._mailbox.time, ""),
            number=self._step_number,
            topics=list(publish_times),
            sent=list(publish_times.values()),
        )
        self._step_publisher.publish(step)


def _merge(*reports: PublishTimes) -> PublishTimes:
    """Combine the reports of several nodes. For a topic that is in several, the latest counts."""
    return dict(sorted(entry for report in reports for entry in report.items()))
