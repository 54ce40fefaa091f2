"""Nav2's error codes for our outcomes, and messages that fit each distribution's nav2_msgs."""

from enum import IntEnum
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from numpy.typing import ArrayLike

from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.outcome import Outcome
from steap_ros.navigation.queries.goal_frames import FrameError
from steap_ros.nodes.planner.stepped_action import outcome_of


class Server(IntEnum):
    """The first error code of each of Nav2's servers, which means "unknown"."""

    CONTROLLER = 100
    PLANNER = 200
    PLANNER_THROUGH_POSES = 300
    WAYPOINT_FOLLOWER = 600
    NAVIGATOR = 9000
    NAVIGATOR_THROUGH_POSES = 9100


# These are added to a server's first code.
_TF_ERROR = 2
_OUTSIDE_MAP = {Reason.START_IN_COLLISION: 3, Reason.GOAL_IN_COLLISION: 4}
_PLANNER_ERRORS = {
    Reason.START_IN_COLLISION: 5,  # START_OCCUPIED
    Reason.GOAL_IN_COLLISION: 6,  # GOAL_OCCUPIED
    Reason.UNREACHABLE: 8,  # NO_VALID_PATH
    Reason.NO_PLAN: 8,
}
_CONTROLLER_ERRORS = {
    Reason.INPUT_LOST: _TF_ERROR,
    Reason.BLOCKED: 4,  # PATIENCE_EXCEEDED
    Reason.STALLED: 5,  # FAILED_TO_MAKE_PROGRESS
    Reason.SOLVER_FAILED: 6,  # NO_VALID_CONTROL
}

Error = dict[str, Any]  # the fields error_code and error_msg


def error_of(outcome: Outcome, server: Server, is_outside_map: bool = False) -> Error:
    """The error that a server of Nav2 would report. A navigator passes on those of its servers.

    `is_outside_map` is about the start or the goal, whichever is in collision.
    """
    reason = outcome.reason
    is_planned_path = reason is Reason.PLANNED and server is Server.PLANNER
    if reason in (Reason.ARRIVED, Reason.CANCELED) or is_planned_path:
        return {"error_code": 0, "error_msg": ""}
    is_through = server is Server.NAVIGATOR_THROUGH_POSES
    planner = Server.PLANNER_THROUGH_POSES if is_through else Server.PLANNER
    if is_outside_map and reason in _OUTSIDE_MAP:
        code = planner + _OUTSIDE_MAP[reason]
    elif reason in _PLANNER_ERRORS:
        code = planner + _PLANNER_ERRORS[reason]
    elif reason in _CONTROLLER_ERRORS:
        code = Server.CONTROLLER + _CONTROLLER_ERRORS[reason]
    else:
        code = server + (_TF_ERROR if reason is Reason.NOT_READY else 0)
    return {"error_code": code, "error_msg": f"{reason.value}: {outcome.message}"}


def error_of_request(error: InputError | TaskError, server: Server) -> Error:
    """The error of a request that could not be started."""
    fields = error_of(outcome_of(error), server)
    if isinstance(error, FrameError) and server is not Server.WAYPOINT_FOLLOWER:
        fields["error_code"] = server + _TF_ERROR
    return fields


def is_outside(world: Map | None, pose_map: ArrayLike | None) -> bool:
    """Whether a pose's x and y are known to lie beyond the edges of the map."""
    if world is None or pose_map is None:
        return False
    x, y = np.asarray(pose_map)[:2]
    cell = world.grid.to_grid_coordinates(np.array([[x, y, 0.0]]))[0, :2]
    return bool((cell < 0).any() or (cell >= world.grid.shape[:2]).any())


def message_with(message_type: Any, **fields: Any) -> Any:
    """A message with those of the `fields` that its type has in this ROS distribution."""
    known = message_type.get_fields_and_field_types()
    return message_type(**{name: value for name, value in fields.items() if name in known})


def write_duration(seconds: float) -> Duration:
    """A duration, which is never negative."""
    sec, nanosec = divmod(round(1e9 * max(seconds, 0.0)), 10**9)
    return Duration(sec=sec, nanosec=nanosec)
