"""A URDF's joints."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import MAX_RADIANS
from steap_ros.geometry import se3
from steap_ros.robot.urdf.xml_files import (
    ElementError,
    read_number,
    read_numbers,
    required_attribute,
    required_child,
)

MULTI_DOF_KINDS = ("planar", "floating")
_MOVABLE_KINDS = ("revolute", "continuous", "prismatic")
_KINDS = (*_MOVABLE_KINDS, "fixed", *MULTI_DOF_KINDS)
ROUNDING = 1e-3  # radians or metres, as between pi and 3.142
_MAX_CONTINUOUS_POSITION = 4 * math.pi  # radians
_MAX_LIMIT_IN_DEGREES = 720  # A larger limit stands for none, and is not taken for degrees.


class Mimic(NamedTuple):
    """A joint position that is `multiplier` times that of another `joint`, plus `offset`."""

    joint: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class Joint:
    """A <joint>. Its positions are in radians, or in metres if it is prismatic."""

    name: str
    kind: str  # the URDF's type, such as "revolute"
    parent: str  # a link
    child: str  # a link
    T_parent_joint: FloatArray  # (4, 4) its <origin>
    axis: FloatArray  # (3,) of unit length, in the joint's frame
    lower: float
    upper: float
    max_speed: float  # the velocity limit, or zero if the URDF has none
    mimic: Mimic | None

    @property
    def is_movable(self) -> bool:
        """Whether it has exactly one degree of freedom."""
        return self.kind in _MOVABLE_KINDS

    @property
    def default_position(self) -> float:
        """The position within its limits that is nearest to zero."""
        return self.clamped(0.0)

    def clamped(self, position: float) -> float:
        """The nearest position within its limits."""
        return min(max(position, self.lower), self.upper)

    def T_parent_child(self, position: float) -> FloatArray:
        """The child link's (4, 4) pose in the parent link's frame, at a joint position."""
        T_joint_child = np.eye(4)
        if self.kind == "prismatic":
            T_joint_child[:3, 3] = position * self.axis
        elif position:
            T_joint_child[:3, :3] = Rotation.from_rotvec(position * self.axis).as_matrix()
        return self.T_parent_joint @ T_joint_child

    @cached_property
    def T_child_aligned(self) -> FloatArray:
        """A (4, 4) rotation of the child link's frame whose z is the joint's axis."""
        return se3.pose(np.zeros(3), Rotation.align_vectors([self.axis], [[0, 0, 1]])[0])

    def limit_violation(self, position: float) -> str | None:
        """The end of a message that `position` is outside the limits, or None if it is within.

        A position that is outside only by rounding counts as within, and has to be `clamped`.
        """
        low, high = self.lower, self.upper
        if self.kind == "continuous":
            low, high = -_MAX_CONTINUOUS_POSITION, _MAX_CONTINUOUS_POSITION
        if low - ROUNDING <= position <= high + ROUNDING:
            return None
        message = f"{position:g}, outside its limits {low:g} to {high:g}"
        if self.kind != "prismatic" and abs(position) > math.pi:
            radians = math.radians(position)
            message += f"; angles are in radians, and {position:g} degrees is {radians:.4g}"
        return message

    def check_limits_are_radians(self) -> None:
        """Refuse limits that look like degrees. Only joints that are planned need to pass."""
        largest = max(-self.lower, self.upper)
        if self.kind == "revolute" and MAX_RADIANS < largest <= _MAX_LIMIT_IN_DEGREES:
            limits = f"{self.lower:g} to {self.upper:g}"
            advice = "use radians, or make a joint of many turns continuous"
            raise InputError(
                f"joint '{self.name}' has the limits {limits}, which look like degrees; {advice}"
            )


def read_origin(element: Element) -> FloatArray:
    """The (4, 4) pose in an element's <origin>, or the identity if it has none."""
    origin = element.find("origin")
    if origin is None:
        return np.eye(4)
    if "quat_xyzw" in origin.attrib:
        raise ElementError(origin, "quat_xyzw is not supported; give the turn as rpy")
    rpy = read_numbers(origin, "rpy", 3, default=0.0)
    if np.abs(rpy).max() > MAX_RADIANS:
        raise ElementError(
            origin, f'rpy="{origin.get("rpy")}" looks like degrees; a URDF has radians'
        )
    return se3.from_rpy(read_numbers(origin, "xyz", 3, default=0.0), rpy)


def read_joint(element: Element) -> Joint:
    """Read a <joint>. Raises `ElementError` if it is malformed."""
    kind = required_attribute(element, "type")
    if kind not in _KINDS:
        raise ElementError(element, f"unknown type '{kind}'; choose from {', '.join(_KINDS)}")
    limit = element.find("limit")
    axis = np.array([1.0, 0, 0])
    lower, upper = 0.0, 0.0
    mimic = None
    if kind in _MOVABLE_KINDS:
        if element.find("axis[@xyz]") is not None:
            axis = read_numbers(element.find("axis"), "xyz", 3)
        if not axis.any():
            raise ElementError(element, "its axis is zero")
        lower = read_number(limit, "lower", default=0.0)
        upper = read_number(limit, "upper", default=0.0)
        if kind == "continuous":
            lower, upper = -math.inf, math.inf
        mimic = _read_mimic(element)
        if mimic is None and lower > upper:
            cause = f"its lower limit {lower:g} is above its upper limit {upper:g}"
            raise ElementError(required_child(element, "limit"), cause)
    return Joint(
        name=required_attribute(element, "name"),
        kind=kind,
        parent=required_attribute(required_child(element, "parent"), "link"),
        child=required_attribute(required_child(element, "child"), "link"),
        T_parent_joint=read_origin(element),
        axis=axis / np.linalg.norm(axis),
        lower=lower,
        upper=upper,
        max_speed=read_number(limit, "velocity", default=0.0),
        mimic=mimic,
    )


def _read_mimic(joint: Element) -> Mimic | None:
    mimic = joint.find("mimic")
    if mimic is None:
        return None
    multiplier = read_number(mimic, "multiplier", default=1.0)
    offset = read_number(mimic, "offset", default=0.0)
    return Mimic(required_attribute(mimic, "joint"), multiplier, offset)
