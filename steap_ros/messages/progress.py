"""How far an active goal has got."""

from dataclasses import dataclass

from steap_ros.messages.outcome import Phase


@dataclass(frozen=True)
class Progress:
    """The facts of the action's feedback. A figure is None until the robot is localized."""

    phase: Phase
    waiting_for: str  # why the robot stands, if the phase is "waiting" and there is a reason
    distance_left: float | None  # metres along the plan, and straight beyond its end
    time_left: float | None  # seconds
    clearance: float | None  # metres to the nearest obstacle, up to 0.5
    waypoints_left: int
