"""Every setting, its range and its meaning. config/steap.yaml repeats the defaults as ROS parameters."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from steap_ros.errors import InputError
from steap_ros.files import Model, read_yaml, validate
from steap_ros.resources import share_dir


def _setting(default: float, low: float, high: float, description: str) -> Any:
    return Field(default=default, ge=low, le=high, description=description)


class FrameSettings(Model):
    map: str = Field(default="map", min_length=1, description="The map's frame")
    odom: str = Field(default="odom", min_length=1, description="The odometry's frame")


class MapperSettings(Model):
    resolution: float = _setting(0.03, 0.005, 1, "A cell's edge in a map built from sensors, m")
    bounds: tuple[float, float, float, float] = Field(
        default=(-5.0, -5.0, 5.0, 5.0), description="The rectangle to map from sensors: x0, y0, x1, y1, m"
    )
    planar: bool = Field(default=False, description="Build a 2D map from scans, instead of a 3D one")
    publish_period: float = _setting(8.0, 0.1, 600, "The time between fields while readings keep coming, s")

    @model_validator(mode="after")
    def _has_area(self) -> "MapperSettings":
        if self.bounds[0] >= self.bounds[2] or self.bounds[1] >= self.bounds[3]:
            raise ValueError("bounds should be [x0, y0, x1, y1] with x0 < x1 and y0 < y1")
        return self


class LocalizerSettings(Model):
    max_points: int = _setting(1200, 50, 100_000, "The most points of one reading that are used")
    min_points: int = _setting(20, 3, 10_000, "With fewer usable points there is too little to see")
    min_fit: float = _setting(0.5, 0, 1, "The share of points that must lie on the map's surfaces")
    max_rate: float = _setting(15.0, 1, 100, "The most readings a second that are aligned, from each sensor")


class PlannerSettings(Model):
    solver: Literal["chain", "isam2"] = Field(default="chain", description="The incremental solver: chain or isam2")
    rate: float = _setting(10.0, 5, 50, "STEAP steps a second")
    margin: float = _setting(0.2, 0.02, 2, "Nearer than this, an obstacle has a cost, m")
    speed_scale: float = _setting(0.8, 0.05, 0.9, "The share of the speed limits that plans use")
    goal_tolerance: float = _setting(0.05, 0.005, 1, "How near to the goal the base must surely be, m")
    yaw_tolerance: float = _setting(0.05, 0.005, 1, "The same for its heading, rad")
    joint_tolerance: float = _setting(0.02, 0.001, 1, "The same for each joint, rad or m")
    odometry_error: float = _setting(0.013, 0.001, 1, "The share of a motion by which odometry is off, one sigma")
    pose_timeout: float = _setting(1.0, 0.1, 60, "Without a pose for this long, the robot stops, s")
    patience: float = _setting(10.0, 1, 600, "How long a goal waits for missing input or for progress, s")


class HardwareSettings(Model):
    rate: float = _setting(50.0, 10, 500, "Commands a second")
    timeout: float = _setting(0.35, 0.05, 2, "An older trajectory, odometry or joint state means stop, s")
    gain: float = _setting(2.0, 0, 10, "Commanded speed for each unit of tracking error, 1/s")
    disturbance_gain: float = _setting(15.0, 0, 30, "How fast, at most, velocity errors are cancelled, 1/s")
    stamped_cmd_vel: bool = Field(default=False, description="Publish cmd_vel as TwistStamped instead of Twist")


class Settings(Model):
    frames: FrameSettings = FrameSettings()
    mapper: MapperSettings = MapperSettings()
    localizer: LocalizerSettings = LocalizerSettings()
    planner: PlannerSettings = PlannerSettings()
    hardware: HardwareSettings = HardwareSettings()

    @classmethod
    def from_parameters(cls, parameters: dict[str, Any], source: object) -> "Settings":
        """From ROS parameters with dotted names, such as `planner.rate`."""
        sections: dict[str, Any] = {}
        for name, value in parameters.items():
            section, _, key = str(name).partition(".")
            if section != "use_sim_time":
                sections.setdefault(section, {})[key] = value
        return validate(cls, sections, source)

    def to_parameters(self, *sections: str) -> dict[str, Any]:
        """Some sections, with dotted names."""
        values = self.model_dump(mode="json")
        return {f"{section}.{key}": value for section in sections for key, value in values[section].items()}

    def with_solver(self, solver: str | None) -> "Settings":
        """The same with another solver, if one is named."""
        planner = self.planner.model_copy(update={"solver": solver or self.planner.solver})
        return self.model_copy(update={"planner": planner})

    def to_parameter_file(self) -> dict[str, Any]:
        """What `read_settings` and ROS both read."""
        return {"/**": {"ros__parameters": self.model_dump(mode="json")}}


def read_parameters(path: Path | None) -> dict[str, Any]:
    """config/steap.yaml, then a ROS parameter file on top, with dotted names. All nodes' entries are merged."""
    parameters: dict[str, Any] = {}
    for file in filter(None, (share_dir() / "config" / "steap.yaml", path)):
        for node, entry in read_yaml(file).items():
            if not (isinstance(entry, dict) and isinstance(entry.get("ros__parameters"), dict)):
                raise InputError(f"{file}: '{node}' should be a node's name or /**, with ros__parameters under it")
            for name, value in entry["ros__parameters"].items():
                parameters |= {f"{name}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {name: value}
    return parameters


def read_settings(path: Path | None) -> Settings:
    """The defaults, with a ROS parameter file on top if there is one."""
    return Settings.from_parameters(read_parameters(path), path or "config/steap.yaml")
