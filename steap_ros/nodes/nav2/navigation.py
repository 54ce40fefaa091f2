"""The actions `navigate_to_pose` and `navigate_through_poses`."""

from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import NavigateThroughPoses, NavigateToPose

from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.nodes.common.conversions import write_header, write_pose
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.nav2 import poses as waypoints
from steap_ros.nodes.nav2 import results
from steap_ros.nodes.nav2.results import Server
from steap_ros.nodes.planner.stepped_action import Ending, Request, SteppedAction, Steps

_ACTIONS = {
    "navigate_to_pose": (NavigateToPose, Server.NAVIGATOR),
    "navigate_through_poses": (NavigateThroughPoses, Server.NAVIGATOR_THROUGH_POSES),
}
_MAX_INT16 = 2**15 - 1


def serve_navigation(node: SteapNode, core: PlannerCore) -> None:
    """Serve both actions. A goal of one is a goal for the base, with any waypoints before it."""
    for name, (action_type, server) in _ACTIONS.items():
        navigation = _Navigation(node, core, action_type, server)
        SteppedAction(node, core, action_type, name, navigation.run, navigation.fail)


class _Navigation:
    def __init__(
        self, node: SteapNode, core: PlannerCore, action_type: Any, server: Server
    ) -> None:
        self._node = node
        self._core = core
        self._type = action_type
        self._server = server

    def run(self, request: Request) -> Steps[Ending]:
        message = request.message
        is_single = self._type is NavigateToPose
        poses = [message.pose] if is_single else waypoints.listed_poses(message.poses)
        if message.behavior_tree:
            self._node.get_logger().warning(
                f"the behavior tree '{message.behavior_tree:.200}' is not run: "
                "the planner replans and waits by itself"
            )
        read = partial(waypoints.read_poses, self._node, poses)
        *way, end = yield from request.read_to_drive(read)
        feedback = partial(self._feedback, request, poses)
        outcome = yield from request.drive(Goal(end, waypoints=way), feedback)

        world = self._core.navigator.inputs.world
        is_outside = outcome.reason is Reason.GOAL_IN_COLLISION and results.is_outside(world, end)
        error = results.error_of(outcome, self._server, is_outside)
        has_arrived = outcome.reason is Reason.ARRIVED
        assert request.task is not None
        left = 0 if has_arrived else len(request.task.route.waypoints) + 1
        # A pose that was not reached has failed, unless the goal was only canceled.
        rest = waypoints.FAILED if error["error_code"] else waypoints.PENDING
        statuses = _statuses(poses, left, rest, error)
        result = results.message_with(self._type.Result, waypoint_statuses=statuses, **error)
        return Ending(has_arrived, result)

    def fail(self, error: InputError | TaskError) -> Any:
        fields = results.error_of_request(error, self._server)
        return results.message_with(self._type.Result, **fields)

    def _feedback(self, request: Request, poses: list[PoseStamped]) -> Any:
        """None until the robot is localized, because a distance of zero would mean arrival."""
        progress = self._core.progress()
        estimator = self._core.navigator.estimator
        if not (progress and estimator and request.task) or progress.distance_left is None:
            return None
        header = write_header(estimator.stamp, self._node.settings.frames.map)
        left = progress.waypoints_left + 1
        return results.message_with(
            self._type.Feedback,
            current_pose=PoseStamped(header=header, pose=write_pose(estimator.configuration[:3])),
            navigation_time=results.write_duration(self._node.now() - request.began),
            estimated_time_remaining=results.write_duration(progress.time_left or 0.0),
            number_of_recoveries=min(request.task.stops, _MAX_INT16),
            distance_remaining=progress.distance_left,
            number_of_poses_remaining=left,
            waypoint_statuses=_statuses(poses, left, waypoints.PENDING),
        )


def _statuses(
    poses: list[PoseStamped], left: int, status: int, error: results.Error | None = None
) -> list[Any]:
    """The last `left` poses have the `status` and the `error`. Those before them are completed."""
    passed = len(poses) - left
    return [
        waypoints.waypoint_status(index, pose, waypoints.COMPLETED)
        if index < passed
        else waypoints.waypoint_status(index, pose, status, error)
        for index, pose in enumerate(poses)
    ]
