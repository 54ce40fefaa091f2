"""A core's side of the lockstep."""

from collections.abc import Callable, Iterator

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from steap_msgs.msg import Step, StepDone

from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.lockstep.mailbox import Mailbox, kept
from steap_ros.nodes.common.lockstep.waiting import Runner


class Participant:
    """For each step: pass on its messages, do the `work`, and answer. Make it when the node is ready for that."""

    def __init__(
        self,
        node: Node,
        name: str,
        mail: Mailbox,
        work: Callable[[], None],
        has_goal: Callable[[], bool],
    ) -> None:
        self._name = name
        self._mail = mail
        self._work = work
        self._has_goal = has_goal
        self._runner = Runner(node)
        self._answers = node.create_publisher(StepDone, "steap/step_done", kept(1))
        self._has_left = False
        no_events = SubscriptionEventCallbacks(use_default_callbacks=False)
        node.create_subscription(Step, "steap/step", self._hear, kept(1), event_callbacks=no_events)

    def leave(self) -> None:
        """Do no more work. Time stands until another node answers under this name."""
        self._has_left = True
        self._runner.start(iter(()))

    def _hear(self, step: Step) -> None:
        if not self._has_left:
            self._runner.start(self._take(step))

    def _take(self, step: Step) -> Iterator[float]:
        self._mail.set_time(to_seconds(step.header.stamp))
        if step.number:
            yield from self._mail.receive(dict(zip(step.topics, step.sent, strict=True)))
            self._work()
        sent = self._mail.take_sent()
        answer = StepDone(
            node=self._name, number=step.number, topics=list(sent), sent=list(sent.values())
        )
        answer.has_goal = self._has_goal()
        self._answers.publish(answer)
