"""The planner's settings."""

from typing import Literal

from pydantic import Field

from steap_ros.files import Model
from steap_ros.settings.ranged import ranged


class PlannerSettings(Model):
    solver: Literal["chain", "isam2"] = Field(
        default="chain", description="The incremental solver: chain or isam2"
    )
    rate: float = ranged(10.0, 5, 50, "STEAP steps a second")
    margin: float = ranged(0.2, 0.02, 2, "Nearer than this, an obstacle has a cost, m")
    speed_scale: float = ranged(0.8, 0.05, 0.9, "The share of the speed limits that plans use")
    goal_tolerance: float = ranged(
        0.05, 0.005, 1, "How near to the goal the base must surely be, m"
    )
    tool_tolerance: float = ranged(
        0.02, 0.001, 1, "The same for the tool, if the goal is the tool's, m"
    )
    yaw_tolerance: float = ranged(
        0.05, 0.005, 1, "The same for the base's heading or the tool's orientation, rad"
    )
    joint_tolerance: float = ranged(0.02, 0.001, 1, "The same for each joint, rad or m")
    waypoint_tolerance: float = ranged(0.3, 0.1, 5, "How near to a waypoint the base passes, m")
    odometry_error: float = ranged(
        0.013, 0.001, 1, "The share of a motion by which odometry is off, one sigma"
    )
    pose_timeout: float = ranged(1.0, 0.1, 60, "Without a pose for this long, the robot stops, s")
    patience: float = ranged(
        10.0, 1, 600, "How long a goal waits for missing input or for progress, s"
    )
    blocked_timeout: float = ranged(
        30.0, 1, 86_400, "How long the robot stands waiting for a way to open, s"
    )
