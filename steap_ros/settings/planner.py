"""The planner's settings."""

from typing import Literal

from pydantic import Field

from steap_ros.files import Schema
from steap_ros.settings.ranged import live, ranged


class PlannerSettings(Schema):
    solver: Literal["chain", "isam2"] = Field(
        default="chain", description="Incremental solver of the factor graph: chain or isam2"
    )
    rate: float = ranged(10.0, 5, 50, "Rate at which the estimate and the plan are updated, in Hz")
    margin: float = live(
        0.2, 0.02, 2, "Distance from an obstacle at which the obstacle cost begins, in m"
    )
    speed_scale: float = live(0.8, 0.05, 0.9, "Fraction of the robot's speed limits that plans use")
    tuck: bool = Field(
        default=True,
        description="Whether the arm folds into its travel pose on a drive of over 2 m",
    )
    search_timeout: float = live(
        60.0, 0.1, 3600, "Time after which a search for a path gives up, in s"
    )
    goal_tolerance: float = live(
        0.05,
        0.005,
        1,
        "Position tolerance of a base goal, to be met with two sigmas to spare, in m",
    )
    tool_tolerance: float = live(
        0.02,
        0.001,
        1,
        "Position tolerance of a tool goal, to be met with two sigmas to spare, in m",
    )
    yaw_tolerance: float = live(
        0.05, 0.005, 1, "Goal tolerance of the base's heading or the tool's orientation, in rad"
    )
    joint_tolerance: float = live(0.02, 0.001, 1, "Goal tolerance of each joint, in rad or m")
    waypoint_tolerance: float = live(
        0.3, 0.1, 5, "Distance within which the base must pass a waypoint, in m"
    )
    stop_on_missed_waypoint: bool = Field(
        default=False,
        description="Whether follow_waypoints ends at a waypoint that it cannot reach",
    )
    odometry_error: float = ranged(
        0.013,
        0.001,
        1,
        "Smallest odometry error that is assumed, as a fraction of the motion (one sigma)",
    )
    pose_timeout: float = live(
        1.0, 0.1, 60, "Time without a pose from the localizer after which the robot stops, in s"
    )
    patience: float = live(
        10.0,
        1,
        600,
        "Time that a goal waits for missing input or for progress before it fails, in s",
    )
    blocked_timeout: float = live(
        30.0,
        1,
        86_400,
        "Time that the robot waits for a blocked path to clear before the goal fails, in s",
    )
