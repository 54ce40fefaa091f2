"""Subscribe to the mapper's map from any node.

The map is published whole on `steap/sdf`, and then as changed blocks on `steap/sdf_updates`.
"""

from std_msgs.msg import Empty
from steap_msgs.msg import DistanceField, DistanceFieldUpdate

from steap_ros.cores import wiring
from steap_ros.cores.field_sync import FieldSubscriber, MapCallback
from steap_ros.nodes.common.field_conversions import read_field, read_update
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode


def follow_field(node: SteapNode, sink: MapCallback, surfaces_only: bool = False) -> None:
    """Keep a copy of the map up to date, and call `sink(map, changed)` whenever it changes.

    `changed` is None for a new map, or else the list of regions that were modified in place.
    With `surfaces_only`, changes to the obstacle field alone are applied but not reported.
    """
    # A mapper in lockstep subscribes as transient local.
    requests = node.create_publisher(Empty, wiring.FIELD_REQUEST, TRANSIENT_LOCAL_QOS)
    subscriber = FieldSubscriber(sink, lambda: requests.publish(Empty()), surfaces_only)

    def on_field(message: DistanceField) -> None:
        subscriber.on_field(read_field(message))

    def on_update(message: DistanceFieldUpdate) -> None:
        subscriber.on_update(read_update(message))

    update_depth = wiring.TOPICS[wiring.FIELD_UPDATES].depth
    node.listen(DistanceField, wiring.FIELD, on_field, TRANSIENT_LOCAL_QOS)
    node.listen(DistanceFieldUpdate, wiring.FIELD_UPDATES, on_update, update_depth)
