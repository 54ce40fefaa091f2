"""The messages that the black box keeps in memory."""

import struct
from collections import Counter

import pytest

from steap_ros.cores import wiring
from steap_ros.recordings.black_box import topics
from steap_ros.recordings.black_box.ring import NANOSECONDS, Message, Ring


def message(seconds, topic, data=b"x"):
    return Message(round(seconds * NANOSECONDS), topic, data)


def image(frame, size):
    name = frame.encode() + b"\0"
    return (bytes(12) + struct.pack("<I", len(name)) + name).ljust(size, b"\1")


def test_what_sets_a_state_outlasts_the_window_and_a_measurement_does_not():
    ring = Ring(30, 10**6)
    for one in (
        message(0, topics.TF_STATIC, b"laser"),
        message(1, topics.TF_STATIC, b"camera"),
        message(2, topics.GOAL, b"first"),
        message(3, topics.GOAL, b"second"),
        message(4, wiring.ODOMETRY),
        message(5, "sensor2/scan"),
        message(6, topics.TF),
        message(11, wiring.SCAN),
        message(10, wiring.ODOMETRY),
    ):
        ring.add(one)
    ring.drop_before(10 * NANOSECONDS)
    older, messages = ring.window()
    assert [one.data for one in older] == [b"laser", b"camera", b"second"]
    assert [one.topic for one in messages] == [wiring.ODOMETRY, wiring.SCAN]


@pytest.mark.parametrize(
    ("size", "rate", "seconds"), [(60_000, 15, 30), (400_000, 10, 30), (4_000_000, 5, 6.4)]
)
def test_images_get_fewer_and_then_the_window_shorter_to_fit_the_memory(size, rate, seconds):
    max_bytes = 256_000_000
    ring = Ring(30, max_bytes)
    images = [image("left", size), image("right", size)]  # Two cameras share the topic.
    for count in range(30 * 30):
        for data in images:
            ring.add(message(count / 30, wiring.DEPTH, data))
    kept = ring.window().messages
    span = (kept[-1].time_ns - kept[0].time_ns) / NANOSECONDS
    assert sum(len(one.data) for one in kept) <= max_bytes
    assert span == pytest.approx(seconds, abs=0.5)
    counts = Counter(one.data[16:20] for one in kept)
    assert counts == pytest.approx({b"left": rate * span, b"righ": rate * span}, rel=0.3)


def test_every_input_of_the_table_is_recorded_and_no_topic_that_users_publish_is_subscribed_to():
    for name, topic in wiring.TOPICS.items():
        if wiring.USER in topic.publishers:
            assert name in topics.USER_COPIES
            assert name not in topics.SUBSCRIBED
        elif wiring.ROBOT in topic.publishers and name not in wiring.SURVEY_READINGS:
            assert name in topics.SUBSCRIBED
    assert not {wiring.COMMAND, wiring.FIELD} & {*topics.SUBSCRIBED}
