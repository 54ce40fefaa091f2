"""All settings, with their defaults, ranges and descriptions.

Start at `planner.py`, which is a typical section. `Settings` below joins the sections.
config/steap.yaml repeats the defaults as ROS parameters, and docs/parameters.md lists them.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import model_validator
from pydantic.fields import FieldInfo

from steap_ros.errors import InputError
from steap_ros.files import Schema, format_choices, validate
from steap_ros.resources import share_dir
from steap_ros.settings.black_box import BlackBoxSettings
from steap_ros.settings.contradictions import find_contradictions
from steap_ros.settings.drivers import DriverSettings
from steap_ros.settings.frames import FrameSettings
from steap_ros.settings.hardware import HardwareSettings
from steap_ros.settings.localizer import LocalizerSettings
from steap_ros.settings.mapper import MapperSettings
from steap_ros.settings.parameter_files import read_parameter_file
from steap_ros.settings.planner import PlannerSettings
from steap_ros.settings.ranged import is_live

_WITHOUT_OTHER_NODES = {"localizer.source": "steap", "mapper.topic": ""}


class Settings(Schema):
    """The settings of all nodes, in one section for each part."""

    frames: FrameSettings = FrameSettings()
    mapper: MapperSettings = MapperSettings()
    localizer: LocalizerSettings = LocalizerSettings()
    planner: PlannerSettings = PlannerSettings()
    hardware: HardwareSettings = HardwareSettings()
    drivers: DriverSettings = DriverSettings()
    black_box: BlackBoxSettings = BlackBoxSettings()

    @model_validator(mode="after")
    def _is_consistent(self) -> "Settings":
        if contradictions := find_contradictions(self.to_parameters(*type(self).model_fields)):
            raise ValueError("; ".join(contradictions))
        return self

    @classmethod
    def from_parameters(cls, parameters: dict[str, Any], source: object) -> "Settings":
        """Validate ROS parameters with dotted names, such as `planner.rate`.

        `source` says where they came from, for error messages.
        """
        sections: dict[str, Any] = {}
        for name, value in parameters.items():
            section, dot, key = str(name).partition(".")
            if section in cls.model_fields and not dot and value is not None:
                raise InputError(
                    f"{source}: {section} is a section, with lines of 'key: value' under it"
                )
            if section != "use_sim_time":
                sections.setdefault(section, {}).update({key: value} if dot else {})
        return validate(cls, sections, source)

    @classmethod
    def field(cls, name: str) -> FieldInfo:
        """The declaration of the setting with this dotted name."""
        section, key = name.split(".")
        return type(cls.model_fields[section].default).model_fields[key]

    @classmethod
    @cache
    def live_names(cls) -> tuple[str, ...]:
        """The dotted names of the settings that may be changed while the nodes run."""
        names = cls().to_parameters(*cls.model_fields)
        return tuple(name for name in names if is_live(cls.field(name)))

    def with_changes(self, changes: Mapping[str, Any]) -> "Settings":
        """Return a copy with other values of live settings, which is validated as a whole."""
        for name in changes:
            if name not in self.live_names():
                raise InputError(
                    f"{name} is not a setting that can change while the nodes run; "
                    f"{format_choices(name, self.live_names())}"
                )
        values = self.to_parameters(*type(self).model_fields) | dict(changes)
        return self.from_parameters(values, "the new settings")

    def to_parameters(self, *sections: str) -> dict[str, Any]:
        """Return the given sections as ROS parameters with dotted names."""
        values = self.model_dump(mode="json")
        return {
            f"{section}.{key}": value
            for section in sections
            for key, value in values[section].items()
        }

    def with_solver(self, solver: str | None) -> "Settings":
        """Return a copy that uses `solver`, or the current solver if that is None."""
        planner = self.planner.model_copy(update={"solver": solver or self.planner.solver})
        return self.model_copy(update={"planner": planner})

    def to_parameter_file(self) -> dict[str, Any]:
        """Return the content of a parameter file that both ROS and `read_settings` accept."""
        return {"/**": {"ros__parameters": self.model_dump(mode="json")}}


def read_parameters(*paths: Path | None, namespace: str | None = None) -> dict[str, Any]:
    """Read config/steap.yaml and then the given parameter files, with later values winning.

    The result has dotted names, and is for the robot in that ROS `namespace`.
    """
    parameters: dict[str, Any] = {}
    for path in filter(None, (share_dir() / "config" / "steap.yaml", *paths)):
        parameters |= read_parameter_file(path, namespace)
    return parameters


def read_settings(path: Path | None) -> Settings:
    """Return the default settings, overridden by the parameter file at `path` if there is one.

    They are for a program without ROS, where no other node can give the pose or the map.
    """
    parameters = read_parameters(path)
    source = path or "config/steap.yaml"
    Settings.from_parameters(parameters, source)
    return Settings.from_parameters(parameters | _WITHOUT_OTHER_NODES, source)
