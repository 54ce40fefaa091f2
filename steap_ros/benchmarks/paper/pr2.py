"""The paper's second experiment: the 18-DOF PR2 moves between a desk and two cabinets."""

from steap_ros.benchmarks.paper.noise_grid import NoiseGrid, PaperResult, SeededWorld
from steap_ros.benchmarks.paper.pr2_tasks import TASKS, pr2_scenario
from steap_ros.benchmarks.results import Results
from steap_ros.benchmarks.runs import Options

GRID = NoiseGrid(
    noise_period=0.25,
    paper_results={
        # (n_dyn, n_cam): success of open loop, SLAP and STEAP; STEAP's goal and estimation errors
        (0.02, 0.1): PaperResult(0.383, 0.750, 0.833, 0.043, 0.022, 0.029, 0.017),
        (0.02, 0.5): PaperResult(0.383, 0.542, 0.692, 0.094, 0.054, 0.074, 0.042),
        (0.1, 0.1): PaperResult(0.075, 0.308, 0.858, 0.044, 0.026, 0.031, 0.019),
        (0.1, 0.5): PaperResult(0.075, 0.067, 0.625, 0.102, 0.064, 0.073, 0.046),
        (0.5, 0.1): PaperResult(0.008, 0.050, 0.350, 0.094, 0.047, 0.060, 0.031),
        (0.5, 0.5): PaperResult(0.008, 0.008, 0.308, 0.124, 0.078, 0.086, 0.048),
    },
)


def run(options: Options) -> Results:
    """Run `steap bench pr2`. A quick run takes every second task, with one seed."""
    seeds = range(1 if options.quick else 20)
    tasks = range(1, len(TASKS), 2) if options.quick else range(len(TASKS))
    worlds = [
        SeededWorld(f"{TASKS[task]}-{seed}", pr2_scenario(task, seed), 100 * task + seed)
        for seed in seeds
        for task in tasks
    ]
    return GRID.run(worlds, options)
