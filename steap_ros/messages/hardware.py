"""What the planner and the hardware core tell each other."""

from dataclasses import dataclass

from steap_ros.trajectory.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class TrajectoryCommand:
    """What the planner wants driven next, which is also its heartbeat."""

    stamp: float
    trajectory: Trajectory | None  # In the odometry frame. None means stop.
    defect: str = ""  # why it could not be read, if it could not


@dataclass(frozen=True)
class HardwareState:
    """The hardware core's answer. steap_msgs/HardwareState explains the fields."""

    run: int
    emergency_stops: int
    has_base: bool
    has_arm: bool
    hold: str
    message: str
