"""A URDF's joints."""

import math
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import MAX_RADIANS
from steap_ros.geometry import se3
from steap_ros.robot.urdf.xml_files import ElementError, attribute, child, numbers

MOVABLE = ("revolute", "continuous", "prismatic")
_KINDS = (*MOVABLE, "fixed", "planar", "floating")


class Coupling(NamedTuple):
    """A position that is `gain` times that of the joint `leader`, plus `offset`."""

    leader: str
    gain: float
    offset: float


@dataclass(frozen=True, eq=False)
class Joint:
    """Positions are radians, or metres for a prismatic joint."""

    name: str
    kind: str
    parent: str
    child: str
    T_parent_joint: FloatArray
    axis: FloatArray
    lower: float
    upper: float
    speed: float
    mimics: Coupling | None

    @property
    def rest(self) -> float:
        """The position nearest to zero."""
        return min(max(0.0, self.lower), self.upper)

    def T_parent_child(self, position: float) -> FloatArray:
        """The child link's (4, 4) pose at a joint position."""
        if self.kind == "prismatic":
            return self.T_parent_joint @ se3.pose(position * self.axis, Rotation.identity())
        return self.T_parent_joint @ se3.pose(
            np.zeros(3), Rotation.from_rotvec(position * self.axis)
        )

    def refusal(self, position: float) -> str | None:
        """Why the joint cannot be there, if it cannot."""
        low, high = (
            (-4 * math.pi, 4 * math.pi) if self.kind == "continuous" else (self.lower, self.upper)
        )
        if low <= position <= high:
            return None
        degrees = self.kind != "prismatic" and abs(position) > math.pi
        hint = (
            f"; angles are in radians, and {position:g} degrees is {math.radians(position):.4g}"
            if degrees
            else ""
        )
        return f"{position:g}, outside its limits {low:.4g} to {high:.4g}{hint}"

    def check_limits(self) -> None:
        """For a joint that is to be planned. Limits beyond 720 stand for none."""
        if self.kind == "revolute" and MAX_RADIANS < max(-self.lower, self.upper) <= 720:
            limits = f"{self.lower:g} to {self.upper:g}"
            advice = "use radians, or make a joint of many turns continuous"
            raise InputError(
                f"joint '{self.name}' has the limits {limits}, which look like degrees; {advice}"
            )


def read_origin(element: Element) -> FloatArray:
    """The (4, 4) pose in an element's <origin>."""
    if (origin := element.find("origin")) is None:
        return np.eye(4)
    if "quat_xyzw" in origin.attrib:
        raise ElementError(origin, "quat_xyzw is not supported; give the turn as rpy")
    if np.abs(rpy := numbers(origin, "rpy", 3, 0.0)).max() > MAX_RADIANS:
        raise ElementError(
            origin, f'rpy="{origin.get("rpy")}" looks like degrees; a URDF has radians'
        )
    return se3.from_rpy(numbers(origin, "xyz", 3, 0.0), rpy)


def read_joint(element: Element) -> Joint:
    """From a <joint>."""
    kind, limit, mimic = attribute(element, "type"), element.find("limit"), element.find("mimic")
    if kind not in _KINDS:
        raise ElementError(element, f"unknown type '{kind}'; choose from {', '.join(_KINDS)}")
    axis, lower, upper, coupling = np.array([1.0, 0, 0]), 0.0, 0.0, None
    if kind in MOVABLE:
        if element.find("axis[@xyz]") is not None:
            axis = numbers(element.find("axis"), "xyz", 3)
        if not axis.any():
            raise ElementError(element, "its axis is zero")
        lower, upper = (float(numbers(limit, end, 1, 0.0)[0]) for end in ("lower", "upper"))
        if kind == "continuous":
            lower, upper = -math.inf, math.inf
        if mimic is not None:
            gain, offset = (
                numbers(mimic, "multiplier", 1, 1.0)[0],
                numbers(mimic, "offset", 1, 0.0)[0],
            )
            coupling = Coupling(attribute(mimic, "joint"), float(gain), float(offset))
        elif lower > upper:
            raise ElementError(
                child(element, "limit"),
                f"its lower limit {lower:g} is above its upper limit {upper:g}",
            )
    return Joint(
        attribute(element, "name"),
        kind,
        attribute(child(element, "parent"), "link"),
        attribute(child(element, "child"), "link"),
        read_origin(element),
        axis / np.linalg.norm(axis),
        lower,
        upper,
        float(numbers(limit, "velocity", 1, 0.0)[0]),
        coupling,
    )
