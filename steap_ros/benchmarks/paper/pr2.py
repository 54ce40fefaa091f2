"""The 18-DOF PR2 moves between a desk and two cabinets."""

from steap_ros.benchmarks.paper.noise_grid import paper_tables
from steap_ros.benchmarks.paper.pr2_tasks import TASKS, pr2_scenario
from steap_ros.benchmarks.results import Results
from steap_ros.benchmarks.runs import Options

GRID = paper_tables(
    hold=0.25,
    n_cams=(0.1, 0.5),
    rows={
        0.02: (
            0.383,
            0.750,
            0.542,
            0.833,
            0.692,
            0.043,
            0.094,
            0.022,
            0.054,
            0.029,
            0.074,
            0.017,
            0.042,
        ),
        0.1: (
            0.075,
            0.308,
            0.067,
            0.858,
            0.625,
            0.044,
            0.102,
            0.026,
            0.064,
            0.031,
            0.073,
            0.019,
            0.046,
        ),
        0.5: (
            0.008,
            0.050,
            0.008,
            0.350,
            0.308,
            0.094,
            0.124,
            0.047,
            0.078,
            0.060,
            0.086,
            0.031,
            0.048,
        ),
    },
)


def run(options: Options) -> Results:
    pairs = [
        (task, seed) for seed in range(1 if options.quick else 20) for task in range(len(TASKS))
    ]
    pairs = pairs[1::2] if options.quick else pairs
    worlds = [
        (f"{TASKS[task]}-{seed}", pr2_scenario(task, seed), 100 * task + seed)
        for task, seed in pairs
    ]
    return GRID.run(worlds, options)
