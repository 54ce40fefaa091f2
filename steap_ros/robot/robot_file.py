"""The schema of the robot file: the YAML that says what a URDF does not.

docs/own-robot.md describes it. The names of these classes can appear in error messages.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from steap_ros.arrays import FloatArray
from steap_ros.files import MAX_RADIANS, Angle, Schema
from steap_ros.geometry import se3

MAX_JOINTS = 32
MAX_POSES = 200
OWN_POSES = ("home", "travel")  # the names of the poses that the joints' own keys give
MIN_SPHERE_TOLERANCE = 0.005  # metres
MAX_SPHERE_TOLERANCE = 0.5  # metres

_DRIVEN_AXES = {"omni": ("forward", "sideways", "turn"), "diff": ("forward", "turn"), "fixed": ()}


def _check_speed_units(speed: float) -> float:
    if speed > MAX_RADIANS:
        raise ValueError(
            "too fast; speeds are in metres or radians a second, not in millimetres or degrees"
        )
    return speed


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true or false is not a joint's position")
    return value


_Position = Annotated[float, BeforeValidator(_refuse_boolean)]
_Speed = Annotated[PositiveFloat, AfterValidator(_check_speed_units)]
_SphereTolerance = Annotated[float, Field(ge=MIN_SPHERE_TOLERANCE, le=MAX_SPHERE_TOLERANCE)]
_Pose = Annotated[dict[str, _Position], Field(min_length=1)]


class Base(Schema):
    """The robot's base. It has a limit for each axis that it is driven along, in its own frame."""

    type: Literal["omni", "diff", "fixed"] = "omni"
    link: str = "base_link"
    height: Annotated[float, Field(ge=-10, le=10)] = 0.0  # metres from the floor up to that link
    speed: tuple[_Speed, ...] = ()
    acceleration: tuple[PositiveFloat, ...] = ()

    @model_validator(mode="after")
    def _check_limit_counts(self) -> "Base":
        axes = _DRIVEN_AXES[self.type]
        if not len(self.speed) == len(self.acceleration) == len(axes):
            raise ValueError(
                f"with type {self.type}, speed and acceleration are each [{', '.join(axes)}]"
            )
        return self

    @property
    def driven_axes(self) -> list[bool]:
        """Whether the base can be commanded along its x, its y and its yaw."""
        return [axis in _DRIVEN_AXES[self.type] for axis in _DRIVEN_AXES["omni"]]

    def on_all_axes(self, limits: tuple[float, ...]) -> tuple[float, ...]:
        """Expand the limits of the driven axes to x, y and yaw.

        An axis that is not driven gets a positive limit too, which serves as its scale.
        """
        if self.type == "diff":
            return (limits[0], *limits)
        return limits or (1.0, 1.0, 1.0)


class PlannedJoint(Schema):
    """A joint that the planner moves. Its speed limit is the URDF's unless given."""

    home: float = 0.0
    # Its position on a long drive. If no joint has one, a travel pose is computed.
    travel: float | None = None
    speed: _Speed | None = None
    acceleration: PositiveFloat = 1.0
    # The lowest and the highest position that plans use, if they are within the URDF's.
    limits: tuple[float, float] | None = None


class CoupledJoint(Schema):
    """A joint whose position is `multiplier` times that of a planned joint, plus `offset`."""

    follows: str
    multiplier: float = 1.0
    offset: float = 0.0

    @model_validator(mode="after")
    def _check_multiplier(self) -> "CoupledJoint":
        if not self.multiplier:
            raise ValueError("the multiplier is 0; list a joint that does not move under 'locked'")
        return self


class Sensor(Schema):
    """A sensor as the simulator models it. A camera's frame is optical: z forward, x right."""

    kind: Literal["laser", "depth"]
    frame: str
    rate: Annotated[float, Field(gt=0, le=100)] = 10.0  # hertz
    range: tuple[PositiveFloat, PositiveFloat]  # nearest and farthest, in metres
    fov: Annotated[Angle, Field(gt=0, le=6.2832)]  # horizontal field of view, in radians
    width: Annotated[int, Field(ge=3, le=4096)]  # beams or columns
    height: Annotated[int, Field(ge=1, le=4096)] = 1  # rows

    @model_validator(mode="after")
    def _check_range_and_fov(self) -> "Sensor":
        nearest, farthest = self.range
        if nearest >= farthest:
            raise ValueError("range should be [nearest, farthest]")
        if self.kind == "depth" and self.fov >= 3.0:
            raise ValueError("a camera's fov should be under 3 radians")
        return self


class Fit(Schema):
    """The collision spheres that `steap robot` fitted to a link."""

    # A fingerprint of the collision geometry that they were fitted to.
    geometry: str
    # How many metres they protrude from the link's convex hulls, and from its meshes.
    overshoot: tuple[float, float] = (0, 0)
    # Each sphere's centre in the link's frame, and its radius.
    balls: list[tuple[float, float, float, PositiveFloat]]

    def transformed(self, T_other_link: FloatArray) -> FloatArray:
        """The (N, 4) spheres in another frame."""
        spheres = np.array(self.balls).reshape(-1, 4)
        return np.column_stack([se3.apply(T_other_link, spheres[:, :3]), spheres[:, 3]])


class ClosePair(Schema):
    """Two links that are checked against each other by some of their spheres alone."""

    links: tuple[str, str]
    # For the index of a sphere of the first link, those of the second that it may overlap.
    unchecked: dict[NonNegativeInt, list[NonNegativeInt]]


class RobotFile(Schema):
    """A whole robot file. Its paths are relative to its own folder."""

    format: Literal[1] = 1
    urdf: str
    xacro_args: dict[str, str] = {}
    package_path: list[str] = []
    # The collision meshes that the user chose to go without.
    missing_meshes: list[str] = []
    base: Base
    joints: Annotated[dict[str, PlannedJoint], Field(max_length=MAX_JOINTS)] = {}
    # Joints that one motor moves together with a planned one, although the URDF has no <mimic>.
    coupled: Annotated[dict[str, CoupledJoint], Field(max_length=MAX_JOINTS)] = {}
    # Joints that are not planned, and the positions at which they are held.
    locked: dict[str, float] = {}
    # Arm poses by name, as positions of some or all of the planned joints.
    poses: Annotated[dict[str, _Pose], Field(max_length=MAX_POSES)] = {}
    # The link that tool goals place, and that objects attach to.
    tool: str | None = None
    # Extra frames that the URDF lacks, as positions in the base's link.
    frames: dict[str, tuple[float, float, float]] = {}
    sensors: list[Sensor] = []
    # How many metres a collision sphere may protrude from its link.
    sphere_tolerance: _SphereTolerance = 0.05
    # A fingerprint of the joints, as they were when the next two keys were computed.
    pairs_sampled_for: str | None = None
    # The allowed collision matrix: pairs of links that are never checked against each other.
    ignore_collisions: list[tuple[str, str]] = []
    close_pairs: list[ClosePair] = []
    spheres: dict[str, Fit] = {}

    @model_validator(mode="before")
    @classmethod
    def _convert_xacro_args_to_text(cls, data: Any) -> Any:
        """xacro takes only text, also where YAML reads a number or a boolean."""
        arguments = data.get("xacro_args") if isinstance(data, dict) else None
        if not isinstance(arguments, dict):
            return data
        texts = {
            name: str(value).lower()
            for name, value in arguments.items()
            if isinstance(value, int | float)
        }
        return data | {"xacro_args": arguments | texts}
