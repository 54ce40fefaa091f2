"""Builders of worlds and scenarios, and readers of results, for tests of every tier."""

import csv
import json
from functools import cache
from pathlib import Path

import numpy as np
import yaml

from steap_ros.cli.main import main
from steap_ros.mapping.world import World, WorldSection
from steap_ros.robot.loading import load_robot
from steap_ros.simulation.scenario import load_scenario

ROOT = Path(__file__).parents[2]

robot = cache(load_robot)


def box(x, y, width, depth, height=2.0, yaw=0.0):
    """A box that stands on the floor, as an entry of a world's `boxes`."""
    quat = [0, 0, float(np.sin(yaw / 2)), float(np.cos(yaw / 2))]
    return {"center": [x, y, height / 2], "size": [width, depth, height], "quat": quat}


def world(**section):
    """The `World` for the keys of a scenario's `world` section."""
    return World.load(WorldSection.model_validate(section), Path())


def write_scenario(folder, **changes):
    """Write a scenario in which planar2 goes round a block in a small room. Returns its path."""
    content = {
        "robot": "planar2",
        "world": {"room": [0, 0, 9, 6], "boxes": [box(4.5, 2.5, 1, 2)]},
        "start": {"base": [1.5, 2, 0]},
        "goal": {"base": [7.5, 2, 1.5], "joints": {"joint2": 1.0}},
        "noise": {"n_dyn": 0.1, "n_cam": 0.01},
    }
    path = folder / "scenario.yaml"
    path.write_text(yaml.safe_dump(content | changes))
    return path


def write_planar2(folder, base):
    """Write the robot file of planar2 on another base. Returns its name within `folder`."""
    content = yaml.safe_load((ROOT / "config/robots/planar2.yaml").read_text())
    content |= {"urdf": str(ROOT / "urdf/planar2.urdf.xacro"), "base": base}
    (folder / "robot.yaml").write_text(yaml.safe_dump(content))
    return "robot.yaml"


def scenario(folder, **changes):
    """The scenario of `write_scenario`, loaded."""
    return load_scenario(write_scenario(folder, **changes))


def random_configuration(model, rng):
    """A uniform draw within the robot's limits, or from -3 to 3 where it has none."""
    limited = np.isfinite(model.lower)
    return rng.uniform(np.where(limited, model.lower, -3), np.where(limited, model.upper, 3))


def numeric_jacobian(function, x, step=1e-6):
    """The Jacobian at `x` by central differences, with the inputs along the last axis."""
    columns = [
        (function(x + step * axis) - function(x - step * axis)) / (2 * step)
        for axis in np.eye(len(x))
    ]
    return np.stack(columns, axis=-1)


def read_table(path):
    """The header of a CSV file, and its rows as an array."""
    with path.open() as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, dtype=float).reshape(-1, len(header))


def bench(folder, name, *arguments):
    """Run `steap bench NAME --quick`, and return the content of its JSON file."""
    assert main(["bench", name, "--quick", "--out", str(folder), *arguments]) == 0
    assert (folder / f"{name}.png").stat().st_size > 1000
    return json.loads((folder / f"{name}.json").read_text())


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())
