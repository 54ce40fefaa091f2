"""Tell a camera's optical frame from that of its body, as REP 103 has them."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3

# A body has x forward and z up. An optical frame has z forward and x to the right.
T_BODY_OPTICAL = se3.from_rpy(np.zeros(3), np.array([-math.pi / 2, 0, -math.pi / 2]))
_MAX_ROLL_SINE = 0.2
_MIN_UPWARDS = 0.2  # the cosine of a body's greatest pitch


def is_named_optical(frame: str) -> bool:
    """Whether a frame's name says that it is an optical one, whichever way it points."""
    return "optical" in frame.lower()


def why_not_optical(frame: str, T_base_frame: FloatArray) -> str | None:
    """Why a live depth image cannot be in this frame, by its (4, 4) pose on the robot at home."""
    if is_named_optical(frame) or not has_body_axes(T_base_frame):
        return None
    return (
        f"its frame '{frame}' has its z up, so it is not an optical frame; stamp the images with "
        "one whose z looks forward, or put 'optical' in the name if the camera does look up"
    )


def has_body_axes(T_base_frame: FloatArray) -> bool:
    """Whether a frame's y is level and its z points up, by its (4, 4) pose on the base.

    An optical frame's y points down. It has these axes only if the camera looks straight up.
    """
    return bool(abs(T_base_frame[2, 1]) < _MAX_ROLL_SINE and T_base_frame[2, 2] > _MIN_UPWARDS)
