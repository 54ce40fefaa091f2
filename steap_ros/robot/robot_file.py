"""The YAML file that says what a URDF does not. docs/own-robot.md describes it."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, model_validator

from steap_ros.arrays import FloatArray
from steap_ros.files import MAX_RADIANS, Angle, Model
from steap_ros.geometry import se3

MAX_JOINTS = 32

_AXES = {"omni": ("forward", "sideways", "turn"), "diff": ("forward", "turn"), "fixed": ()}


def _is_slow_enough(speed: float) -> float:
    if speed > MAX_RADIANS:
        raise ValueError(
            "too fast; speeds are in metres or radians a second, not in millimetres or degrees"
        )
    return speed


_Speed = Annotated[PositiveFloat, AfterValidator(_is_slow_enough)]


class Base(Model):
    """Limits are along the axes that the base can move on, in its own frame."""

    type: Literal["omni", "diff", "fixed"] = "omni"
    link: str = "base_link"
    height: Annotated[float, Field(ge=-10, le=10)] = (
        0.0  # of that link's origin above the floor, in metres
    )
    speed: tuple[_Speed, ...] = ()
    acceleration: tuple[PositiveFloat, ...] = ()

    @model_validator(mode="after")
    def _has_its_limits(self) -> "Base":
        axes = _AXES[self.type]
        if not len(self.speed) == len(self.acceleration) == len(axes):
            raise ValueError(
                f"with type {self.type}, speed and acceleration are each [{', '.join(axes)}]"
            )
        return self

    @property
    def driven(self) -> list[bool]:
        """Whether the base can be told to move along its x, its y, and its yaw."""
        return [axis in _AXES[self.type] for axis in _AXES["omni"]]

    def on_all_axes(self, limits: tuple[float, ...]) -> tuple[float, ...]:
        """Limits along x, y and yaw. An axis that is not driven gets a positive one too, which serves as its scale."""
        return (limits[0], *limits) if self.type == "diff" else limits or (1.0, 1.0, 1.0)


class PlannedJoint(Model):
    """A joint that the planner moves. Its speed limit is the URDF's unless given."""

    home: float = 0.0
    speed: _Speed | None = None
    acceleration: PositiveFloat = 1.0


class Sensor(Model):
    """A sensor as the simulator models it. A depth camera's frame is optical: z forward, x right."""

    kind: Literal["laser", "depth"]
    frame: str
    rate: Annotated[float, Field(gt=0, le=100)] = 10.0
    range: tuple[PositiveFloat, PositiveFloat]
    fov: Annotated[Angle, Field(gt=0, le=6.2832)]  # horizontal, in radians
    width: Annotated[int, Field(ge=3, le=4096)]  # beams or columns
    height: Annotated[int, Field(ge=1, le=4096)] = 1

    @model_validator(mode="after")
    def _is_possible(self) -> "Sensor":
        if self.range[0] >= self.range[1]:
            raise ValueError("range should be [nearest, farthest]")
        if self.kind == "depth" and self.fov >= 3.0:
            raise ValueError("a camera's fov should be under 3 radians")
        return self


class Fit(Model):
    """The spheres that `steap robot` fitted to a link."""

    geometry: str  # a fingerprint of what they were fitted to
    overshoot: tuple[float, float] = (
        0,
        0,
    )  # how far they stand out of its convex solids, and of its meshes
    balls: list[tuple[float, float, float, PositiveFloat]]  # centre in the link's frame, and radius

    def moved(self, T_other_link: FloatArray) -> FloatArray:
        """(N, 4) the balls in another frame."""
        balls = np.array(self.balls).reshape(-1, 4)
        return np.column_stack([se3.apply(T_other_link, balls[:, :3]), balls[:, 3]])


class ClosePair(Model):
    """Two links so near that only some of their spheres are checked against each other."""

    links: tuple[str, str]
    unchecked: dict[
        NonNegativeInt, list[NonNegativeInt]
    ]  # for a sphere of the first link, those of the second


class RobotFile(Model):
    """A robot file."""

    format: Literal[1] = 1
    urdf: str
    xacro_args: dict[str, str] = {}
    package_path: list[str] = []
    missing_meshes: list[str] = []  # that the user chose to go without
    base: Base
    joints: Annotated[dict[str, PlannedJoint], Field(max_length=MAX_JOINTS)] = {}
    locked: dict[str, float] = {}
    tool: str | None = None  # the link that tool goals place, and that objects attach to
    frames: dict[
        str, tuple[float, float, float]
    ] = {}  # that the URDF lacks: positions in base.link
    sensors: list[Sensor] = []
    sphere_tolerance: Annotated[float, Field(ge=0.005, le=0.5)] = 0.05
    pairs_sampled_for: str | None = (
        None  # a fingerprint of the joints, as they were when the pairs were sorted
    )
    ignore_collisions: list[tuple[str, str]] = []
    close_pairs: list[ClosePair] = []
    spheres: dict[str, Fit] = {}

    @model_validator(mode="before")
    @classmethod
    def _arguments_are_text(cls, data: Any) -> Any:
        """xacro takes text, where YAML sees a number or a truth."""
        if not (isinstance(data, dict) and isinstance(arguments := data.get("xacro_args"), dict)):
            return data
        texts = {
            name: str(value).lower()
            for name, value in arguments.items()
            if isinstance(value, int | float)
        }
        return data | {"xacro_args": arguments | texts}
