"""Tell a camera's optical frame from that of its body, as REP 103 has them."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3

# A body has x forward and z up. An optical frame has z forward and x to the right.
T_BODY_OPTICAL = se3.from_rpy(np.zeros(3), np.array([-math.pi / 2, 0, -math.pi / 2]))
_MIN_UPWARDS = math.cos(math.radians(50))


def is_body_frame(name: str, T_level_frame: FloatArray) -> bool:
    """Whether a depth image's frame has its z up, by its (4, 4) pose in a level frame.

    A camera that does look up has to say so with the word "optical" in its frame's name.
    """
    return "optical" not in name.lower() and bool(T_level_frame[2, 2] > _MIN_UPWARDS)
