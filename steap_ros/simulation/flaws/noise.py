"""The `noise` of a scenario file, and the flaws of the robot in one run."""

import math
from dataclasses import dataclass, fields, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from steap_ros.arrays import FloatArray
from steap_ros.files import Schema


@dataclass(frozen=True)
class Flaws:
    """The size of each flaw. By default there is none."""

    dead_time: float = 0.0  # seconds until base and arm begin to act on a command
    lag: float = 0.0  # seconds, the time constant with which they then follow it
    deadband: float = 0.0  # m/s or rad/s; the base ignores a smaller command on an axis
    slip: float = 0.0  # the bound on what the wheels do not notice, as a share of the speed
    slip_speed: float = math.inf  # m/s or rad/s, above which slip grows no more
    encoder_noise: float = 0.0  # the standard deviation of a joint's reading, in rad or m
    reading_delay: float = 0.0  # seconds from the end of a range reading to its arrival
    reading_jitter: float = 0.0  # seconds by which that varies, either way
    lost_readings: float = 0.0  # the share that never arrives
    laser_sweep: bool = False  # whether a scan's beams are spread over its whole period
    depth_holes: float = 0.0  # the share of a depth image without data
    flying_pixels: bool = False  # whether depth is smeared across edges
    mount_offset: float = 0.0  # metres from where the URDF has a sensor
    mount_angle: float = 0.0  # radians, likewise


TYPICAL = Flaws(
    dead_time=0.06,
    lag=0.15,
    deadband=0.01,
    slip=0.05,
    encoder_noise=0.0005,
    reading_delay=0.06,
    reading_jitter=0.02,
    lost_readings=0.01,
    laser_sweep=True,
    depth_holes=0.05,
    flying_pixels=True,
    mount_offset=0.002,
    mount_angle=math.radians(0.1),
)
HARSHEST = Flaws(
    dead_time=0.25,
    lag=0.35,
    deadband=0.04,
    slip=0.6,
    slip_speed=0.5,
    encoder_noise=0.002,
    reading_delay=0.5,
    reading_jitter=0.1,
    lost_readings=0.2,
    laser_sweep=True,
    depth_holes=0.3,
    flying_pixels=True,
    mount_offset=0.01,
    mount_angle=math.radians(1),
)
_SAME_IN_EVERY_HARSH_RUN = ("slip_speed", "laser_sweep", "flying_pixels")

_Seconds = Annotated[float, Field(ge=0, le=5)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Small = Annotated[float, Field(ge=0, le=0.2)]


class Noise(Schema):
    """The first three keys have the names of the STEAP paper. The others are those of `Flaws`.

    `flaws` sets all of those that are left out.
    """

    n_dyn: Annotated[float, Field(ge=0, le=5)] = 0.0  # the bound on the base's velocity error, m/s
    n_cam: Annotated[float, Field(ge=0, le=5)] = 0.0  # standard deviation of inverse range, 1/m
    hold: Annotated[float, Field(ge=0.01)] = 1.0  # seconds between draws of the velocity error

    flaws: Literal["none", "typical", "harsh"] = "none"
    dead_time: _Seconds | None = None
    lag: _Seconds | None = None
    deadband: _Small | None = None
    slip: _Share | None = None
    slip_speed: Annotated[float, Field(gt=0, le=100)] | None = None
    encoder_noise: _Small | None = None
    reading_delay: _Seconds | None = None
    reading_jitter: _Seconds | None = None
    lost_readings: _Share | None = None
    laser_sweep: bool | None = None
    depth_holes: _Share | None = None
    flying_pixels: bool | None = None
    mount_offset: _Small | None = None
    mount_angle: _Small | None = None

    def without_flaws(self) -> "Noise":
        """Only the noise of the paper."""
        return Noise(n_dyn=self.n_dyn, n_cam=self.n_cam, hold=self.hold)

    def draw_disturbance(self, rng: np.random.Generator) -> FloatArray:
        """A uniformly random (3,) error of the base's twist. That in yaw is a quarter as large."""
        return self.n_dyn * rng.uniform(-1, 1, 3) * [1, 1, 0.25]

    def draw_flaws(self, rng: np.random.Generator) -> Flaws:
        """The flaws of one run. `harsh` draws each size uniformly, up to that in `HARSHEST`."""
        names = [field.name for field in fields(Flaws)]
        preset = TYPICAL if self.flaws == "typical" else Flaws()
        if self.flaws == "harsh":
            sized = [name for name in names if name not in _SAME_IN_EVERY_HARSH_RUN]
            drawn = {name: rng.uniform() * getattr(HARSHEST, name) for name in sized}
            preset = replace(HARSHEST, **drawn)
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return replace(preset, **given)
