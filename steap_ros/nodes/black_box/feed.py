"""The copies that a core's node publishes for the black box."""

from collections.abc import Iterable
from typing import Any

from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray, String
from steap_msgs.msg import DistanceField

from steap_ros.cores import wiring
from steap_ros.cores.core import Core
from steap_ros.cores.field_messages import WholeField
from steap_ros.cores.planner import PlannerCore
from steap_ros.nodes.common.conversions import to_ros_array
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode, sensor_qos
from steap_ros.nodes.common.topic_types import Codec
from steap_ros.recordings.black_box import topics
from steap_ros.recordings.black_box.journal import Journal

# For what is rare, and must reach a black box that starts late.
EVENT_QOS = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def copied_topics(codecs: dict[str, Codec]) -> dict[str, tuple[type, QoSProfile]]:
    """The message type and the QoS of each topic that is published for the black box alone."""
    return {
        topics.COMMAND: (Float64MultiArray, sensor_qos(500)),
        topics.MAP: (DistanceField, TRANSIENT_LOCAL_QOS),
        **dict.fromkeys(topics.JOURNAL, (String, EVENT_QOS)),
        topics.ZONES: (String, TRANSIENT_LOCAL_QOS),  # Masks are large.
        **{
            copy: (codecs[topic].message_type, EVENT_QOS)
            for topic, copy in topics.USER_COPIES.items()
        },
    }


class Feed:
    """Publishes one core's share of the `copied_topics`, or nothing if there is no black box.

    Each copy is sent after the core has done its work, and none waits for the black box.
    """

    def __init__(self, node: SteapNode, core_name: str, codecs: dict[str, Codec]) -> None:
        self._node = node
        self._last_map_id: int | None = None
        self._publishers: dict[str, Publisher] = {}
        if node.settings.black_box.enabled:
            kinds = copied_topics(codecs)
            for topic in _topics_of(core_name):
                message_type, qos = kinds[topic]
                self._publishers[topic] = node.create_publisher(message_type, topic, qos)

    def watch(self, core: Core) -> None:
        """Keep the core's journal, if it has one."""
        if self._publishers and isinstance(core, PlannerCore):
            Journal(core, lambda topic, text: self._publishers[topic].publish(String(data=text)))

    def on_received(self, topic: str, ros_message: Any) -> None:
        """The core has been given a message on a topic of the table."""
        if publisher := self._publishers.get(topics.USER_COPIES.get(topic, "")):
            publisher.publish(ros_message)

    def on_published(self, topic: str, message: Any, ros_message: Any) -> None:
        """The core has published a message. There is no `ros_message` for a command."""
        if topic == wiring.COMMAND and self._publishers:
            command = Float64MultiArray(data=to_ros_array("d", message))
            self._publishers[topics.COMMAND].publish(command)
        elif topic == wiring.FIELD and self._publishers and message.id != self._last_map_id:
            self._last_map_id = message.id
            self._publish_map(message, ros_message)

    def _publish_map(self, field: WholeField, ros_message: DistanceField) -> None:
        if sum(layer.nbytes for layer in field.layers) > topics.MAX_MAP_BYTES:
            self._node.get_logger().info("the map is too large for the black box", once=True)
            ros_message = DistanceField()  # An earlier map must not pass for this one.
        self._publishers[topics.MAP].publish(ros_message)


def _topics_of(core_name: str) -> Iterable[str]:
    own = {
        wiring.HARDWARE: [topics.COMMAND],
        wiring.MAPPER: [topics.MAP],
        wiring.PLANNER: topics.JOURNAL,
    }
    yield from own.get(core_name, ())
    for topic, copy in topics.USER_COPIES.items():
        *_, last_subscriber = wiring.TOPICS[topic].subscribers
        if last_subscriber == core_name:
            yield copy
