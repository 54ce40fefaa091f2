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


def choose_tf_topics(bag: Bag, sensor_topics: Collection[str], notes: list[str]) -> list[str]:
    """The tf topics to read. Those of another robot are left out, and added to the `notes`.

    A frame that is in several namespaces belongs to the innermost that holds the sensors.
    Another is a different robot's if it holds none of the sensors, or has the frame elsewhere.
    Raises `InputError` if two robots' poses would be mixed.
    """
    all_topics = bag.topics(TF)
    topics = [one for one in all_topics if unprefixed(one) in ("tf", "tf_static")] or all_topics
    if len(set(map(namespace_of, topics))) < 2:
        return topics

    foreign: set[str] = set()
    for child, last_poses in _last_transforms(bag, topics).items():
        owners = {_innermost(last_poses, topic) for topic in sensor_topics}
        if len(set(last_poses.values())) > 1:
            if len(owners) > 1 or None in owners:
                raise several_robots(bag, f"the frame '{child}' is on tf in", last_poses)
            foreign |= last_poses.keys() - owners
        elif None not in owners:
            foreign |= {
                namespace
                for namespace in last_poses
                if not any(namespace_of(topic).startswith(namespace) for topic in sensor_topics)
            }
    if others := [topic for topic in topics if namespace_of(topic) in foreign]:
        notes.append(f"passing over another robot's frames on {', '.join(others)}")
    return [topic for topic in topics if topic not in others]


def several_robots(bag: Bag, what: str, places: Collection[str]) -> InputError:
    """The error for sensors that cannot be used together."""
    return InputError(
        f"{bag.path}: {what} {' and '.join(sorted(places))}, as if of several robots; "
        "choose the sensors of one with --topic"
    )


def _last_transforms(bag: Bag, topics: list[str]) -> dict[str, dict[str, tuple[object, ...]]]:
    """For each child frame and each namespace that has it: its last parent and pose there."""
    last: dict[str, dict[str, tuple[object, ...]]] = defaultdict(dict)
    for topic, _, message in bag.messages(topics):
        for stamped in message.transforms:
            t, q = stamped.transform.translation, stamped.transform.rotation
            pose = (frame_name(stamped.header.frame_id), t.x, t.y, t.z, q.x, q.y, q.z, q.w)
            last[frame_name(stamped.child_frame_id)][namespace_of(topic)] = pose
    return last


def _innermost(namespaces: Collection[str], topic: str) -> str | None:
    """The longest of the namespaces that holds a topic, if any does."""
    return max(filter(namespace_of(topic).startswith, namespaces), key=len, default=None)
