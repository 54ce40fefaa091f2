"""Settings that cannot work together are refused, however they are given."""

import pytest
import yaml

from steap_ros.errors import InputError
from steap_ros.settings import Settings, read_settings


def as_sections(parameters):
    sections = {}
    for name, value in parameters.items():
        section, key = name.split(".")
        sections.setdefault(section, {})[key] = value
    return sections


@pytest.mark.parametrize(
    "parameters",
    [
        {"hardware.heartbeat_timeout": 0.15, "planner.rate": 5},
        {"hardware.timeout": 0.05, "planner.rate": 10},
        {"planner.pose_timeout": 0.3, "localizer.max_rate": 2},
        {"localizer.min_points": 200, "localizer.max_points": 100},
    ],
)
def test_a_contradiction_names_both_settings(tmp_path, parameters):
    both = ".*".join(parameters)
    path = tmp_path / "mine.yaml"
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    with pytest.raises(InputError, match=f"mine.yaml: {both}"):
        read_settings(path)
    with pytest.raises(InputError, match=f"^parameters: {both}"):
        Settings.from_parameters(parameters, "parameters")
    with pytest.raises(ValueError, match=both):
        Settings(**as_sections(parameters))


@pytest.mark.parametrize(
    "parameters",
    [
        {"planner.rate": 5, "localizer.max_rate": 1, "hardware.rate": 10},
        {"hardware.heartbeat_timeout": 0.05, "hardware.timeout": 0.05, "planner.rate": 20},
        {"planner.pose_timeout": 0.1, "localizer.min_points": 1200},
    ],
)
def test_settings_that_are_only_tight_are_taken(parameters):
    Settings.from_parameters(parameters, "parameters")
