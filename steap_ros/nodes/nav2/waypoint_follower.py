"""The action `follow_waypoints`: a drive to each pose in turn, with a stop at each."""

from functools import partial
from typing import Any

from nav2_msgs.action import FollowWaypoints

from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.nav2 import poses as waypoints
from steap_ros.nodes.nav2 import results
from steap_ros.nodes.nav2.results import Server
from steap_ros.nodes.planner.stepped_action import Ending, Request, SteppedAction, Steps

_NO_VALID_WAYPOINTS = 602
_STOP_ON_MISSED_WAYPOINT = 603
# These say nothing against the next waypoint. After any other failure the robot stays where it is.
_FAULTS_OF_A_PLACE = (Reason.GOAL_IN_COLLISION, Reason.UNREACHABLE, Reason.NO_PLAN, Reason.BLOCKED)


class WaypointFollower:
    """It succeeds only if it has reached every waypoint, in every loop."""

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._core = core
        SteppedAction(node, core, FollowWaypoints, "follow_waypoints", self._run, _failure)

    def _run(self, request: Request) -> Steps[Ending]:
        poses = list(request.message.poses)
        first = getattr(request.message, "goal_index", 0)
        loops = 1 + getattr(request.message, "number_of_loops", 0)
        if first >= len(poses):
            text = f"invalid_goal: there are {len(poses)} poses, and goal_index is {first}"
            return _ending({}, {"error_code": _NO_VALID_WAYPOINTS, "error_msg": text})
        poses_map = yield from request.read_to_drive(
            partial(waypoints.read_poses, self._node, poses)
        )
        for pose in poses_map:
            Goal(pose).check(self._core.robot)

        missed: dict[int, Any] = {}  # by index
        error: results.Error = {"error_code": 0, "error_msg": ""}
        misses_in_a_row = 0
        for visit in range(first, loops * len(poses)):
            index = visit % len(poses)
            if visit > first and (ended := request.superseded()):
                return _ending(missed, _interruption(ended), is_complete=False)
            feedback = partial(FollowWaypoints.Feedback, current_waypoint=index)
            outcome = yield from request.drive(Goal(poses_map[index]), feedback)
            if outcome.reason is Reason.ARRIVED:
                misses_in_a_row = 0
                continue
            if outcome.reason in (Reason.CANCELED, Reason.PREEMPTED):
                return _ending(missed, _interruption(outcome), is_complete=False)

            is_outside = results.is_outside(self._core.navigator.inputs.world, poses_map[index])
            cause = results.error_of(outcome, Server.NAVIGATOR, is_outside)
            missed[index] = waypoints.waypoint_status(index, poses[index], waypoints.FAILED, cause)
            text = f"pose {index + 1} of {len(poses)} was missed: {cause['error_msg']}"
            error = {"error_code": _STOP_ON_MISSED_WAYPOINT, "error_msg": text}
            misses_in_a_row += 1
            if not self._goes_on_after(outcome) or misses_in_a_row == len(poses):
                break
        return _ending(missed, error)

    def _goes_on_after(self, outcome: Outcome) -> bool:
        skips = not self._core.settings.planner.stop_on_missed_waypoint
        return skips and outcome.reason in _FAULTS_OF_A_PLACE


def _interruption(outcome: Outcome) -> results.Error:
    return results.error_of(outcome, Server.WAYPOINT_FOLLOWER)


def _ending(missed: dict[int, Any], error: results.Error, is_complete: bool = True) -> Ending:
    listed = [missed[index] for index in sorted(missed)]
    result = results.message_with(FollowWaypoints.Result, missed_waypoints=listed, **error)
    return Ending(is_complete and not error["error_code"], result)


def _failure(error: InputError | TaskError) -> Any:
    fields = results.error_of_request(error, Server.WAYPOINT_FOLLOWER)
    return results.message_with(FollowWaypoints.Result, **fields)
