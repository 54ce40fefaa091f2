"""The messages between the planner and the hardware core."""

from dataclasses import dataclass

from steap_ros.robot.view import View
from steap_ros.trajectory.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class TrajectoryCommand:
    """The trajectory that the planner wants followed next. It is also the planner's heartbeat."""

    stamp: float
    trajectory: Trajectory | None  # in the odometry frame; None means stop
    decode_error: str = ""  # why the ROS message could not be read, if it could not


@dataclass(frozen=True)
class HardwareState:
    """The hardware core's answer to each command. It mirrors steap_msgs/HardwareState."""

    run: int  # drawn anew each time the core starts
    emergency_stops: int  # how many there have been in this run
    has_base: bool  # whether the base takes commands
    has_arm: bool  # whether the arm takes commands
    hold: str  # a keyword for why the robot may not move, or empty if it may
    message: str  # the same reason in a sentence


@dataclass(frozen=True, eq=False)
class MotionLimits:
    """What the hardware core has found out about the robot, as in steap_msgs/MotionLimits."""

    pace: float = 1.0  # the share of its planned speed at which the trajectory is driven
    response_time: float = 0.0  # seconds by which the base trails its commands
    view: View | None = None
