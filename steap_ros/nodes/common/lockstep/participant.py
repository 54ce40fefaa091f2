"""A core's side of the lockstep."""

from collections.abc import Callable, Iterator

from rclpy.node import Node
from steap_msgs.msg import Step, StepDone

from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.lockstep.mailbox import Mailbox, transient_local_qos
from steap_ros.nodes.common.lockstep.waiting import GeneratorRunner
from steap_ros.nodes.common.qos_events import no_subscription_events


class Participant:
    """For each step, it delivers the step's messages, calls `on_step`, and replies.

    Create it only when the node is ready for its first step.
    """

    def __init__(
        self,
        node: Node,
        name: str,
        mailbox: Mailbox,
        on_step: Callable[[], None],
        has_goal: Callable[[], bool],
    ) -> None:
        self._name = name
        self._mailbox = mailbox
        self._on_step = on_step
        self._has_goal = has_goal
        self._runner = GeneratorRunner(node)
        self._reply_publisher = node.create_publisher(
            StepDone, "steap/step_done", transient_local_qos(1)
        )
        self._has_left = False
        node.create_subscription(
            Step,
            "steap/step",
            self._start_step,
            transient_local_qos(1),
            event_callbacks=no_subscription_events(),
        )

    def leave(self) -> None:
        """Run no more steps. Time stands still until another node replies under this name."""
        self._has_left = True
        self._runner.start(iter(()))

    def _start_step(self, step: Step) -> None:
        if not self._has_left:
            self._runner.start(self._run_step(step))

    def _run_step(self, step: Step) -> Iterator[float]:
        self._mailbox.set_time(to_seconds(step.header.stamp))
        # Step 0 only asks which nodes are ready.
        if step.number:
            yield from self._mailbox.receive(dict(zip(step.topics, step.sent, strict=True)))
            self._on_step()
        publish_times = self._mailbox.pop_publish_times()
        reply = StepDone(
            node=self._name,
            number=step.number,
            topics=list(publish_times),
            sent=list(publish_times.values()),
            has_goal=self._has_goal(),
        )
        self._reply_publisher.publish(reply)
