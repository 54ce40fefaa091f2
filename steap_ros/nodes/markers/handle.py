"""How the handle for the hand's goal looks: a ball, an arrow and a ring for each axis, a menu."""

import math
from enum import IntEnum

from geometry_msgs.msg import Quaternion, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import InteractiveMarker, InteractiveMarkerControl, Marker, MenuEntry

_SIZE = 0.35  # metres across the rings
_BALL_DIAMETER = 0.12  # metres
_BALL_COLOR = ColorRGBA(r=1.0, g=0.75, b=0.1, a=0.9)
_HALF_SQRT_2 = math.sqrt(0.5)
# A control acts along or about its own x axis. These turn that onto each axis of the tool.
_AXES = {
    "x": Quaternion(w=1.0),
    "y": Quaternion(z=_HALF_SQRT_2, w=_HALF_SQRT_2),
    "z": Quaternion(y=-_HALF_SQRT_2, w=_HALF_SQRT_2),
}
_MODES = {"move": InteractiveMarkerControl.MOVE_AXIS, "turn": InteractiveMarkerControl.ROTATE_AXIS}


class MenuChoice(IntEnum):
    """The entries of the handle's menu, by their ids."""

    GO = 1
    PLAN_ONLY = 2
    CANCEL = 3


def handle_marker(frame: str) -> InteractiveMarker:
    """The handle at the origin of a frame.

    It has no stamp, so rviz2 reports its pose in this frame, whatever its own fixed frame is.
    """
    menu = [
        MenuEntry(id=choice.value, title=choice.name.replace("_", " ").capitalize())
        for choice in MenuChoice
    ]
    # rviz2 draws the usual arrows and rings for controls that bring no markers.
    axis_controls = [
        InteractiveMarkerControl(name=f"{verb}_{axis}", orientation=turn, interaction_mode=mode)
        for axis, turn in _AXES.items()
        for verb, mode in _MODES.items()
    ]
    return InteractiveMarker(
        header=Header(frame_id=frame),
        name="hand",
        scale=_SIZE,
        menu_entries=menu,
        controls=[_ball_control(), *axis_controls],
    )


def _ball_control() -> InteractiveMarkerControl:
    """The ball in the middle, which slides in the map's horizontal plane."""
    scale = Vector3(x=_BALL_DIAMETER, y=_BALL_DIAMETER, z=_BALL_DIAMETER)
    return InteractiveMarkerControl(
        name="slide",
        orientation=_AXES["z"],
        orientation_mode=InteractiveMarkerControl.FIXED,
        interaction_mode=InteractiveMarkerControl.MOVE_PLANE,
        always_visible=True,
        markers=[Marker(type=Marker.SPHERE, scale=scale, color=_BALL_COLOR)],
    )
