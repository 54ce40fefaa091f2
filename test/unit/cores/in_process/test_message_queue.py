"""The impairments of the in-process message queue."""

from steap_ros.cores.in_process.message_queue import Impairment, MessageQueue
from steap_ros.cores.timing import VirtualClock

MESSAGES = list(range(400))


def messages_for(subscriber, envelopes):
    return [envelope.message for envelope in envelopes if envelope.subscriber == subscriber]


def send_through_impairment(seed, **impairment):
    """The messages that an impaired subscriber receives at once, and those within a second."""
    clock = VirtualClock(steady_time=0.0)
    queue = MessageQueue(clock, seed)
    queue.impairments.append(Impairment("topic", "impaired", **impairment))
    for message in MESSAGES:
        for subscriber in ("impaired", "unaffected"):
            queue.put("topic", subscriber, message)
    at_once = list(iter(queue.pop_due, None))
    clock.steady_time = 1.0
    later = list(iter(queue.pop_due, None))
    assert messages_for("unaffected", at_once) == MESSAGES
    return messages_for("impaired", at_once), messages_for("impaired", later)


def test_the_queue_drops_its_share_repeatably():
    at_once, later = send_through_impairment(0, loss=0.25)
    assert 270 < len(at_once) < 330
    assert at_once == sorted(at_once)
    assert not later

    with_same_seed, _ = send_through_impairment(0, loss=0.25)
    with_other_seed, _ = send_through_impairment(1, loss=0.25)
    assert with_same_seed == at_once
    assert with_other_seed != at_once


def test_the_queue_delays_and_reorders():
    at_once, later = send_through_impairment(0, delay=(0.5, 1.0))
    assert not at_once
    assert later != MESSAGES
    assert sorted(later) == MESSAGES
