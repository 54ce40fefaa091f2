"""What Nav2's clients wait for before they send a goal: active servers, and `amcl_pose`."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from nav2_msgs.srv import ClearEntireCostmap

from steap_ros.cores.planner import PlannerCore
from steap_ros.cores.timing import Throttle
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode
from steap_ros.nodes.common.topic_types import AMCL_POSE

_MAX_POSE_RATE = 5.0  # Hz


def answer_for_server(node: SteapNode, name: str, state: Callable[[], State]) -> None:
    """Report the `state` as that of one of Nav2's lifecycle nodes."""

    def on_get_state(_: Any, response: GetState.Response) -> GetState.Response:
        response.current_state = state()
        return response

    node.create_service(GetState, f"{name}/get_state", on_get_state)


def answer_costmap_clearing(node: SteapNode) -> None:
    """Answer `clearAllCostmaps`, which would otherwise wait for ever, and erase nothing.

    The live map drops an obstacle once a sensor sees through it. To drop one sooner would let the
    robot plan through things that are still there.
    """
    for name in ("global_costmap", "local_costmap"):
        service = f"{name}/clear_entirely_{name}"
        node.create_service(ClearEntireCostmap, service, lambda _, response: response)


class AmclPose:
    """Publishes the estimate, latched, while poses from the localizer support it."""

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._core = core
        self._throttle = Throttle(_MAX_POSE_RATE)
        self._publisher = node.create_publisher(
            PoseWithCovarianceStamped, AMCL_POSE, TRANSIENT_LOCAL_QOS
        )
        core.step_callbacks.append(self._update)

    def _update(self) -> None:
        now = self._node.now()
        estimator = self._core.navigator.estimator if self._core.is_active else None
        if not (estimator and estimator.has_advanced and self._throttle.admits(AMCL_POSE, now)):
            return
        if self._core.navigator.inputs.missing_measurement(now):
            return
        header = conversions.write_header(estimator.stamp, self._node.settings.frames.map)
        message = PoseWithCovarianceStamped(header=header)
        message.pose.pose = conversions.write_pose(estimator.configuration[:3])
        message.pose.covariance = conversions.write_covariance(estimator.pose_covariance)
        self._publisher.publish(message)
