"""The poses in the goals of Nav2's actions, and what is reported about each of them."""

from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs import msg

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.messages.goal import MAX_WAYPOINTS
from steap_ros.nodes.common.goal_conversions import read_base_pose
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.nav2.results import Error

# The values of a WaypointStatus.
PENDING = 0
COMPLETED = 1
FAILED = 3


def listed_poses(poses: Any) -> list[PoseStamped]:
    """The poses of a list, or of Kilted's nav_msgs/Goals, whose header stands in for theirs."""
    if not hasattr(poses, "goals"):
        return list(poses)
    return [
        pose if pose.header.frame_id else PoseStamped(header=poses.header, pose=pose.pose)
        for pose in poses.goals
    ]


def read_poses(node: SteapNode, poses: list[PoseStamped]) -> list[FloatArray]:
    """Each pose as x, y and yaw in the map frame. An error says which pose is at fault."""
    if not 0 < len(poses) <= MAX_WAYPOINTS:
        raise InputError(f"there are {len(poses)} poses, but there should be 1 to {MAX_WAYPOINTS}")
    poses_map = []
    for number, pose in enumerate(poses, start=1):
        try:
            poses_map.append(read_base_pose(node, pose))
        except InputError as error:
            if len(poses) == 1:
                raise
            raise type(error)(f"pose {number} of {len(poses)}: {error}") from None
    return poses_map


def waypoint_status(index: int, pose: PoseStamped, status: int, error: Error | None = None) -> Any:
    """A WaypointStatus on Kilted, a MissedWaypoint on Jazzy, and on Humble the index alone."""
    error = error or {"error_code": 0}
    if hasattr(msg, "WaypointStatus"):
        return msg.WaypointStatus(
            waypoint_status=status, waypoint_index=index, waypoint_pose=pose, **error
        )
    if hasattr(msg, "MissedWaypoint"):
        return msg.MissedWaypoint(index=index, goal=pose, error_code=error["error_code"])
    return index
