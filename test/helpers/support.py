"""What several test modules use."""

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
    quat = [0, 0, float(np.sin(yaw / 2)), float(np.cos(yaw / 2))]
    return {"center": [x, y, height / 2], "size": [width, depth, height], "quat": quat}


def world(**section):
    return World.load(WorldSection.model_validate(section), Path())


def write_scenario(folder, **changes):
    """planar2 goes round a block in a small room."""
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
    """planar2 on another base."""
    content = yaml.safe_load((ROOT / "config/robots/planar2.yaml").read_text())
    content |= {"urdf": str(ROOT / "urdf/planar2.urdf.xacro"), "base": base}
    (folder / "robot.yaml").write_text(yaml.safe_dump(content))
    return "robot.yaml"


def scenario(folder, **changes):
    return load_scenario(write_scenario(folder, **changes))


def random_configuration(model, rng):
    limited = np.isfinite(model.lower)
    return rng.uniform(np.where(limited, model.lower, -3), np.where(limited, model.upper, 3))


def numeric_jacobian(function, x, step=1e-6):
    """By central differences, with the inputs along the last axis."""
    columns = [
        (function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))
    ]
    return np.stack(columns, axis=-1)


def read_table(path):
    with path.open() as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, dtype=float).reshape(-1, len(header))


def bench(folder, name, *words):
    assert main(["bench", name, "--quick", "--out", str(folder), *words]) == 0
    assert (folder / f"{name}.png").stat().st_size > 1000
    return json.loads((folder / f"{name}.json").read_text())


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())
