"""Chooses among a bag's tf topics, where several robots have recorded the same frames."""

import posixpath
from collections import defaultdict
from collections.abc import Collection

from steap_ros.errors import InputError
from steap_ros.recordings.storage import TF, Bag
from steap_ros.sensors.decoding import frame_name, unprefixed


def namespace_of(topic: str) -> str:
    """A topic's namespace, with a slash at each end."""
    return posixpath.dirname("/" + topic.lstrip("/")).rstrip("/") + "/"


def choose_tf_topics(bag: Bag, sensor_topics: Collection[str]) -> dict[str, set[str]]:
    """The tf topics to read, each with the child frames that are to be passed over in it.

    A frame that is on tf in several namespaces is taken from the innermost that holds the sensors.
    Raises `InputError` if there is none, since two robots' poses would be mixed.
    """
    all_topics = bag.topics(TF)
    topics = [one for one in all_topics if unprefixed(one) in ("tf", "tf_static")] or all_topics
    passed_over: dict[str, set[str]] = {topic: set() for topic in topics}
    if len(set(map(namespace_of, topics))) < 2:
        return passed_over

    namespaces_by_child = defaultdict(set)
    for topic, _, message in bag.messages(topics):
        for stamped in message.transforms:
            namespaces_by_child[frame_name(stamped.child_frame_id)].add(namespace_of(topic))
    for child, namespaces in namespaces_by_child.items():
        if len(namespaces) > 1:
            own = _innermost(namespaces, sensor_topics)
            if own is None:
                raise InputError(
                    f"{bag.path}: the frame '{child}' is on tf in "
                    f"{' and '.join(sorted(namespaces))}, as if of several robots; "
                    "choose the sensors of one with --topic"
                )
            for topic in topics:
                if namespace_of(topic) != own:
                    passed_over[topic].add(child)
    return passed_over


def _innermost(namespaces: set[str], sensor_topics: Collection[str]) -> str | None:
    """The longest namespace that holds each sensor, or None unless that is the same for all."""
    choices = {
        max(filter(namespace_of(topic).startswith, namespaces), key=len, default=None)
        for topic in sensor_topics
    }
    return choices.pop() if len(choices) == 1 else None
