"""A translucent robot that plays the trajectory on `steap/preview` in a loop."""

from std_msgs.msg import ColorRGBA, Header
from steap_msgs.msg import Trajectory as TrajectoryMessage
from visualization_msgs.msg import Marker, MarkerArray

from steap_ros.nodes.common.conversions import read_trajectory
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode
from steap_ros.nodes.markers.link_markers import LinkMarkers
from steap_ros.robot.model import Robot
from steap_ros.trajectory.trajectory import Trajectory

_COLOR = ColorRGBA(r=0.1, g=0.75, b=0.9, a=0.45)
_REST = 1.5  # seconds for which the ghost stays at the end before it starts again


class Ghost:
    """Publishes `steap/ghost`. A preview without states takes the ghost away."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self._node = node
        self._joint_names = robot.joint_names
        self._links = LinkMarkers(robot, "ghost", _COLOR)
        self._trajectory: Trajectory | None = None
        self._header = Header()  # rviz2 draws a marker without a stamp at once.
        self._began = 0.0  # seconds on the steady clock
        self._publisher = node.create_publisher(MarkerArray, "steap/ghost", 1)
        node.listen(TrajectoryMessage, "steap/preview", self._on_preview, TRANSIENT_LOCAL_QOS)

    def update(self) -> None:
        """Draw the ghost where it is by now, if there is one and anybody watches."""
        trajectory = self._trajectory
        if trajectory is None or not self._publisher.get_subscription_count():
            return
        elapsed = (self._node.steady() - self._began) % (trajectory.duration + _REST)
        configuration = trajectory.at(trajectory.times[0] + elapsed)[0, : trajectory.dof]
        self._publisher.publish(MarkerArray(markers=self._links.at(self._header, configuration)))

    def _on_preview(self, message: TrajectoryMessage) -> None:
        frame = message.header.frame_id
        self._trajectory = read_trajectory(message, frame, self._joint_names)
        self._header = Header(frame_id=frame)
        self._began = self._node.steady()
        if self._trajectory is None:
            self._publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
