"""The fields of other projects' interfaces, for where those packages are not installed.

They are those of ROS 2 Kilted, as the ROS wheels are. A type's fields must match the real one's
exactly, because they are its layout on the wire.
"""

Definitions = dict[str, str]  # the text of each interface, under a path such as "msg/NAME.msg"

_NAVIGATION_FEEDBACK = """
geometry_msgs/PoseStamped current_pose
builtin_interfaces/Duration navigation_time
builtin_interfaces/Duration estimated_time_remaining
int16 number_of_recoveries
float32 distance_remaining
"""
_ERROR = """
uint16 error_code
string error_msg
"""


def _error_codes(first: int, names: str) -> str:
    """The constants of a Nav2 action's result: NONE, and then the `names` in a row."""
    codes = [("NONE", 0), *((name, first + i) for i, name in enumerate(names.split()))]
    return "".join(f"uint16 {name}={code}\n" for name, code in codes)


_NAVIGATION_ERRORS = "UNKNOWN FAILED_TO_LOAD_BEHAVIOR_TREE TF_ERROR TIMEOUT"
_PLANNING_ERRORS = (
    "UNKNOWN INVALID_PLANNER TF_ERROR START_OUTSIDE_MAP GOAL_OUTSIDE_MAP "
    "START_OCCUPIED GOAL_OCCUPIED TIMEOUT NO_VALID_PATH"
)
_WAYPOINT_ERRORS = "UNKNOWN TASK_EXECUTOR_FAILED NO_VALID_WAYPOINTS STOP_ON_MISSED_WAYPOINT"

NAV2_MSGS: Definitions = {
    "action/NavigateToPose.action": f"""
        geometry_msgs/PoseStamped pose
        string behavior_tree
        ---
        {_error_codes(9000, _NAVIGATION_ERRORS)}
        {_ERROR}
        ---
        {_NAVIGATION_FEEDBACK}
    """,
    "action/NavigateThroughPoses.action": f"""
        nav_msgs/Goals poses
        string behavior_tree
        ---
        {_error_codes(9100, _NAVIGATION_ERRORS)}
        {_ERROR}
        WaypointStatus[] waypoint_statuses
        ---
        {_NAVIGATION_FEEDBACK}
        int16 number_of_poses_remaining
        WaypointStatus[] waypoint_statuses
    """,
    "action/FollowWaypoints.action": f"""
        uint32 number_of_loops
        uint32 goal_index 0
        geometry_msgs/PoseStamped[] poses
        ---
        {_error_codes(600, _WAYPOINT_ERRORS)}
        WaypointStatus[] missed_waypoints
        {_ERROR}
        ---
        uint32 current_waypoint
    """,
    "action/ComputePathToPose.action": f"""
        geometry_msgs/PoseStamped goal
        geometry_msgs/PoseStamped start
        string planner_id
        bool use_start
        ---
        {_error_codes(200, _PLANNING_ERRORS)}
        nav_msgs/Path path
        builtin_interfaces/Duration planning_time
        {_ERROR}
        ---
    """,
    "msg/WaypointStatus.msg": f"""
        uint8 PENDING=0
        uint8 COMPLETED=1
        uint8 SKIPPED=2
        uint8 FAILED=3
        uint8 waypoint_status
        uint32 waypoint_index
        geometry_msgs/PoseStamped waypoint_pose
        {_ERROR}
    """,
    "msg/SpeedLimit.msg": """
        std_msgs/Header header
        bool percentage
        float64 speed_limit
    """,
    "msg/CostmapFilterInfo.msg": """
        std_msgs/Header header
        uint8 type
        string filter_mask_topic
        float32 base
        float32 multiplier
    """,
    "srv/ClearEntireCostmap.srv": """
        std_msgs/Empty request
        ---
        std_msgs/Empty response
    """,
}

CONTROL_MSGS: Definitions = {
    "msg/JointTrajectoryControllerState.msg": """
        std_msgs/Header header
        string[] joint_names
        trajectory_msgs/JointTrajectoryPoint reference
        trajectory_msgs/JointTrajectoryPoint feedback
        trajectory_msgs/JointTrajectoryPoint error
        trajectory_msgs/JointTrajectoryPoint output
        string[] multi_dof_joint_names
        trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_reference
        trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_feedback
        trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_error
        trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_output
        float64 speed_scaling_factor
    """,
}

TF2_MSGS: Definitions = {"msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms"}
