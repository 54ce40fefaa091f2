"""The paper's first experiment: planar2 crosses a 30 x 20 m room among 20 random boxes."""

import math
from typing import Any

import numpy as np

from steap_ros.benchmarks.paper.noise_grid import NoiseGrid, PaperResult, SeededWorld
from steap_ros.benchmarks.results import Results
from steap_ros.benchmarks.runs import Options

_START = (2.0, 2.0)  # m
_GOAL = (28.0, 18.0)  # m
_BOX_COUNT = 20
_MIN_BOX_DISTANCE = 2.5  # m from a box's centre to the start and the goal

GRID = NoiseGrid(
    noise_period=1.0,
    paper_results={
        # (n_dyn, n_cam): success of open loop, SLAP and STEAP; STEAP's goal and estimation errors
        (0.1, 0.02): PaperResult(0.525, 0.125, 0.575, 0.341, 0.027, 0.160, 0.018),
        (0.1, 0.1): PaperResult(0.525, 0.075, 0.700, 0.438, 0.038, 0.221, 0.027),
        (0.2, 0.02): PaperResult(0.325, 0.125, 0.600, 0.489, 0.043, 0.218, 0.028),
        (0.2, 0.1): PaperResult(0.325, 0.100, 0.475, 0.516, 0.040, 0.224, 0.030),
        (0.5, 0.02): PaperResult(0.250, 0.075, 0.375, 0.687, 0.043, 0.307, 0.045),
        (0.5, 0.1): PaperResult(0.250, 0.050, 0.450, 0.735, 0.040, 0.331, 0.047),
    },
)


def planar_scenario(seed: int) -> dict[str, Any]:
    """The content of a scenario file, without its noise. `seed` draws the boxes."""
    rng = np.random.default_rng([1, seed])
    boxes: list[dict[str, Any]] = []
    while len(boxes) < _BOX_COUNT:
        centre = rng.uniform([0.5, 0.5], [29.5, 19.5]).tolist()
        if min(math.dist(centre, _START), math.dist(centre, _GOAL)) > _MIN_BOX_DISTANCE:
            boxes.append({"center": [*centre, 0.5], "size": [1, 1, 1]})
    return {
        "robot": "planar2",
        "world": {"room": [0, 0, 30, 20], "boxes": boxes},
        "start": {"base": [*_START, 0]},
        "goal": {"base": [*_GOAL, 0]},
        "graph": {"states": 30, "interpolated": 5, "duration": 30},
    }


def run(options: Options) -> Results:
    """Run `steap bench planar`."""
    seeds = range(1 if options.quick else 40)
    worlds = [SeededWorld(f"planar-{seed}", planar_scenario(seed), seed) for seed in seeds]
    return GRID.run(worlds, options)
