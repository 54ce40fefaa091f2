"""The markers node, which follows the robot and keeps its displays up to date."""

from typing import Any

from nav_msgs.msg import Odometry

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.nodes.common.conversions import read_covariance, read_pose
from steap_ros.nodes.common.node import OK, SteapNode
from steap_ros.nodes.common.robot_state import declare_robot, subscribe_to_joints
from steap_ros.nodes.markers.ghost import Ghost
from steap_ros.nodes.markers.hand_goal import HandGoal
from steap_ros.nodes.markers.status_text import StatusText, describe_uncertainty

_UPDATE_PERIOD = 0.1  # seconds on the wall clock
_ESTIMATE_LIFETIME = 1.0  # seconds after which nothing is claimed of the pose


class MarkersNode(SteapNode):
    """Serves `steap/hand_goal`, and publishes `steap/ghost` and `steap/status_text`."""

    only_watches = True

    def __init__(self, namespace: str | None = None) -> None:
        super().__init__("markers", namespace=namespace)
        robot = declare_robot(self)
        self._configuration = robot.home.copy()
        self._is_localized = False
        self._uncertainty = ""
        self._estimate_time = 0.0  # in ROS time
        self._ghost = Ghost(self, robot)
        self._text = StatusText(self, robot.height)
        has_arm = robot.description.tool and robot.joint_names
        self._hand_goal = HandGoal(self, robot) if has_arm else None
        subscribe_to_joints(self, robot, self._on_joints)
        self.listen(Odometry, wiring.ESTIMATE, self._on_estimate, 1)
        self.create_timer(_UPDATE_PERIOD, self._update, clock=self.wall_clock)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        return OK, "drawing", {}

    def _on_joints(self, stamp: float, joints: FloatArray) -> None:
        self._configuration[3:] = joints

    def _on_estimate(self, message: Odometry) -> None:
        self._configuration[:3] = read_pose(message.pose.pose)
        self._is_localized = True
        self._estimate_time = self.now()
        self._uncertainty = describe_uncertainty(read_covariance(message.pose.covariance))

    def _update(self) -> None:
        self._ghost.update()
        if self._hand_goal and self._is_localized:
            self._hand_goal.update(self._configuration)
        if abs(self.now() - self._estimate_time) > _ESTIMATE_LIFETIME:
            self._uncertainty = ""
        notes = {"pose": self._uncertainty, "hand": self._hand_goal.note if self._hand_goal else ""}
        self._text.update(self._configuration[:2], notes)
