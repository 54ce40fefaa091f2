"""The server's side of the `interactive_markers` protocol, for one marker.

A client asks a service for the marker, and then applies numbered updates to it.
It starts again by itself if it misses one, or if the server restarts.
"""

from collections.abc import Callable

from geometry_msgs.msg import Pose
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerFeedback,
    InteractiveMarkerPose,
    InteractiveMarkerUpdate,
)
from visualization_msgs.srv import GetInteractiveMarkers

from steap_ros.nodes.common.node import SteapNode

_QUEUE_DEPTH = 100  # messages; a drag sends one for each movement of the mouse


class MarkerServer:
    """Serves a marker under a `namespace`. Clients see it once it has been placed."""

    def __init__(
        self,
        node: SteapNode,
        namespace: str,
        marker: InteractiveMarker,
        on_feedback: Callable[[InteractiveMarkerFeedback], None],
    ) -> None:
        self._marker = marker
        self._sequence_number = 0  # of the last update
        self._publisher = node.create_publisher(
            InteractiveMarkerUpdate, f"{namespace}/update", _QUEUE_DEPTH
        )
        node.listen(InteractiveMarkerFeedback, f"{namespace}/feedback", on_feedback, _QUEUE_DEPTH)
        node.create_service(
            GetInteractiveMarkers, f"{namespace}/get_interactive_markers", self._on_request
        )

    def place(self, pose: Pose) -> None:
        """Put the marker at a pose in its own frame, for all clients."""
        marker = self._marker
        marker.pose = pose
        update = InteractiveMarkerUpdate(type=InteractiveMarkerUpdate.UPDATE)
        if self._sequence_number:
            update.poses = [
                InteractiveMarkerPose(header=marker.header, name=marker.name, pose=pose)
            ]
        else:
            update.markers = [marker]
        self._sequence_number += 1
        update.seq_num = self._sequence_number
        self._publisher.publish(update)

    def _on_request(
        self, _: GetInteractiveMarkers.Request, response: GetInteractiveMarkers.Response
    ) -> GetInteractiveMarkers.Response:
        response.sequence_number = self._sequence_number
        response.markers = [self._marker] if self._sequence_number else []
        return response
