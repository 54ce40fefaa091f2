"""A map as ROS messages: whole on `steap/sdf`, and from then on only its changed blocks, on `steap/sdf_updates`."""

from std_msgs.msg import Empty
from steap_msgs.msg import DistanceField, DistanceFieldUpdate

from steap_ros.cores import wiring
from steap_ros.cores.field_sync import FieldFollower, Sink
from steap_ros.nodes.common.field_conversions import read_field, read_update
from steap_ros.nodes.common.node import LATCHED, SteapNode


def follow_field(node: SteapNode, sink: Sink, surfaces_only: bool = False) -> None:
    """Call `sink` with each new map and None, and with the same map and the regions that changed in place.

    With `surfaces_only`, changes to the obstacle field alone are made but not told.
    """
    requests = node.create_publisher(Empty, wiring.FIELD_REQUEST, 1)
    follower = FieldFollower(sink, lambda: requests.publish(Empty()), surfaces_only)
    depth = wiring.TOPICS[wiring.FIELD_UPDATES].depth
    node.listen(
        DistanceField, wiring.FIELD, lambda field: follower.take_whole(read_field(field)), LATCHED
    )
    node.listen(
        DistanceFieldUpdate,
        wiring.FIELD_UPDATES,
        lambda new: follower.take_update(read_update(new)),
        depth,
    )
