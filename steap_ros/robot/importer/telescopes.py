"""Recognize a telescope: equal slides in a row along one line, which one motor draws out."""

from collections.abc import Sequence

from steap_ros.arrays import FloatArray
from steap_ros.robot.urdf.joints import ROUNDING, Joint
from steap_ros.robot.urdf.reader import Urdf

_MIN_COSINE = 0.9999  # of the angle between two axes that are parallel


def find_telescopes(
    urdf: Urdf, joints: Sequence[Joint], T_base_link: dict[str, FloatArray]
) -> dict[str, str]:
    """For each further segment of a telescope among `joints`, the joint of its first segment.

    The joints are in the order of the tree, with parents first.
    """
    first_segments: dict[str, str] = {}
    for joint in joints:
        carriers = (above for above in urdf.chain_to_root(joint.parent) if above.is_movable)
        carrier = next(carriers, None)
        if carrier is None or carrier not in joints:
            continue
        axes = [T_base_link[one.child][:3, :3] @ one.axis for one in (joint, carrier)]
        mismatch = max(abs(joint.lower - carrier.lower), abs(joint.upper - carrier.upper))
        are_slides = joint.kind == carrier.kind == "prismatic"
        if are_slides and axes[0] @ axes[1] > _MIN_COSINE and mismatch < ROUNDING:
            first_segments[joint.name] = first_segments.get(carrier.name, carrier.name)
    return first_segments
