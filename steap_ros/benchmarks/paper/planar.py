"""planar2 crosses a 30 x 20 m room among 20 random boxes."""

import math
from typing import Any

import numpy as np

from steap_ros.benchmarks.paper.noise_grid import paper_tables
from steap_ros.benchmarks.results import Results
from steap_ros.benchmarks.runs import Options

_START, _GOAL = (2.0, 2.0), (28.0, 18.0)
GRID = paper_tables(
    hold=1.0,
    n_cams=(0.02, 0.1),
    rows={
        0.1: (
            0.525,
            0.125,
            0.075,
            0.575,
            0.700,
            0.341,
            0.438,
            0.027,
            0.038,
            0.160,
            0.221,
            0.018,
            0.027,
        ),
        0.2: (
            0.325,
            0.125,
            0.100,
            0.600,
            0.475,
            0.489,
            0.516,
            0.043,
            0.040,
            0.218,
            0.224,
            0.028,
            0.030,
        ),
        0.5: (
            0.250,
            0.075,
            0.050,
            0.375,
            0.450,
            0.687,
            0.735,
            0.043,
            0.040,
            0.307,
            0.331,
            0.045,
            0.047,
        ),
    },
)


def planar_scenario(seed: int) -> dict[str, Any]:
    """The content of a scenario file, without its noise."""
    rng, boxes = np.random.default_rng([1, seed]), list[dict[str, Any]]()
    while len(boxes) < 20:
        centre = rng.uniform([0.5, 0.5], [29.5, 19.5]).tolist()
        if min(math.dist(centre, _START), math.dist(centre, _GOAL)) > 2.5:
            boxes.append({"center": [*centre, 0.5], "size": [1, 1, 1]})
    return {
        "robot": "planar2",
        "world": {"room": [0, 0, 30, 20], "boxes": boxes},
        "start": {"base": [*_START, 0]},
        "goal": {"base": [*_GOAL, 0]},
        "graph": {"states": 30, "interpolated": 5, "duration": 30},
    }


def run(options: Options) -> Results:
    seeds = range(1 if options.quick else 40)
    return GRID.run([(f"planar-{seed}", planar_scenario(seed), seed) for seed in seeds], options)
