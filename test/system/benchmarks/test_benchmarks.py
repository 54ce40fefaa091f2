"""Small seeded samples of the benchmarks. They fail on a lost run, never on timing."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.support import bench
from steap_ros.benchmarks import runs
from steap_ros.benchmarks.harsh import suite as harsh
from steap_ros.benchmarks.paper.noise_grid import SeededWorld
from steap_ros.benchmarks.paper.planar import GRID, planar_scenario
from steap_ros.benchmarks.paper.pr2_tasks import pr2_scenario
from steap_ros.benchmarks.speed import mapping_speed
from steap_ros.estimation.dead_reckoning import DeadReckoning
from steap_ros.mapping.grid import Grid
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.settings import Settings


def test_planar_in_the_papers_protocol(tmp_path, capsys):
    cells = bench(tmp_path, "planar", "--protocol", "paper", "--method", "steap")["cells"]
    assert len(cells) == 6
    assert all(cell["runs"] == 1 for cell in cells)
    assert "(0.575)" in capsys.readouterr().out
    assert all(cell["success"] == 1 for cell in cells if cell["n_dyn"] < 0.5)


@pytest.mark.parametrize(
    ("noise", "runs_count", "min_arrivals"),
    [((0.1, 0.02), 1, 1), ((0.5, 0.1), 3, 2)],
    ids=["least noise", "most noise"],
)
def test_planar_in_the_full_protocol(noise, runs_count, min_arrivals):
    """Pushed at up to 0.5 m/s, a base that lags does not always come to rest at its goal."""
    paper = GRID.paper_results[noise]
    grid = replace(GRID, paper_results={noise: paper})
    options = runs.Options(Settings(), protocols=("full",), methods=("steap",))
    worlds = [SeededWorld("planar", planar_scenario(seed), seed) for seed in range(runs_count)]
    results = grid.run(worlds, options)
    (cell,) = results.data["cells"]
    assert cell["successes"] >= min_arrivals
    assert {run["reason"] for run in results.data["runs"]} <= {"arrived", "stalled"}
    assert "In 95%" in results.tables
    assert cell["goal_error_m"] < 0.05
    assert cell["position_coverage"] > 0.9
    assert cell["pose_coverage"] > 0.9
    assert cell["estimation_rmse_m"] < paper.estimation_rmse_m / 3


def test_pr2(tmp_path):
    arguments = "--protocol", "paper", "--method", "steap", "--jobs", "1"
    cells = bench(tmp_path, "pr2", *arguments)["cells"]
    assert [cell["success"] for cell in cells if cell["n_dyn"] < 0.5] == [1] * 4


@pytest.mark.parametrize(("solver", "task"), [("chain", 0), ("isam2", 2), ("chain", 4)])
def test_pr2_in_the_full_protocol(solver, task):
    cell = runs.Cell("full", "steap", n_dyn=0.1, n_cam=0.1)
    settings = Settings().with_solver(solver)
    job = runs.Job("pr2", pr2_scenario(task, 0), task, 0.25, [cell], settings)
    assert [row["reason"] for row in runs.run_jobs([job], 1)] == ["arrived"]


def test_vector(tmp_path):
    (cell,) = bench(tmp_path, "vector", "--method", "steap", "--jobs", "1")["cells"]
    assert cell["successes"] == cell["runs"] == 1
    assert cell["goal_error_m"] < 0.03
    assert cell["estimation_rmse_m"] < 0.01
    assert cell["estimation_rmse_m"] < cell["measurement_rmse_m"]


def test_harsh(tmp_path):
    totals = bench(tmp_path, "harsh", "--jobs", "1")["totals"]
    assert list(totals) == ["rover", "planar2", "vector", "all"]
    assert totals["all"]["arrivals"] == totals["all"]["runs"] == 3
    assert totals["all"]["share_in_view"] > 0.9


def test_harsh_counts_each_way_of_failing_apart():
    reasons = ["arrived", "contact", "missed_goal", "stalled", "stalled"]
    common = {"robot": "rover", "distance_m": 4.0, "distance_in_view_m": 3.0, "flaws": {"slip": 0}}
    rows = [run_row(reason, 1.0) | common for reason in reasons]
    table = " ".join(harsh.summarize(rows).tables.split())
    assert "| all | 1/5 | 1 | 1 | 2 stalled | 75.0% |" in table


def test_speed_measures_every_graph_with_both_solvers(tmp_path, monkeypatch):
    monkeypatch.setattr(mapping_speed, "GRID", Grid.from_bounds([0, 0, 0], [8, 6, 1.5], 0.08))
    result = bench(tmp_path, "speed")
    assert [row["graph"] for row in result["graphs"]] == ["planar", "vector", "pr2"]
    assert result["mapping"]["error_m"] < 1e-6
    assert result["mapping"]["missing"] == []
    for row in result["graphs"]:
        assert row["isam2"]["step_y"] == pytest.approx(row["isam2"]["step"] / row["yardstick_s"])
        assert row["chain"]["batch"] > 0
        assert row["memory_growth"] < 12


def run_row(reason, error):
    """The row of a run that ended for `reason`, with all its errors and its duration at `error`."""
    averaged = (
        "goal_error_m",
        "goal_error_rad",
        "estimation_rmse_m",
        "estimation_rmse_rad",
        "measurement_rmse_m",
        "live_rmse_m",
        "duration_s",
    )
    return {
        **dict.fromkeys(averaged, error),
        "success": reason == "arrived",
        "reason": reason,
        "step_ms": {"median": 1},
        "published": 10,
        "position_inside": 9,
        "pose_inside": 8,
    }


def test_rates_count_every_run_and_errors_only_the_good_ones():
    successes = [run_row("arrived", 0.1), run_row("arrived", 0.3)]
    failures = [run_row("contact", 5.0), run_row("no_plan", 30.0)]
    result = runs.summarize_runs(successes + failures)
    assert result["success"] == 0.5
    assert result["contacts"] == 1
    assert result["goal_error_m"] == 0.2
    assert result["position_coverage"] == 0.9


def test_planar_worlds_follow_the_recipe():
    centres = np.array([box["center"][:2] for box in planar_scenario(7)["world"]["boxes"]])
    start_and_goal = [[2, 2], [28, 18]]
    assert len(centres) == 20
    assert np.linalg.norm(centres[:, None] - start_and_goal, axis=2).min() > 2.5


@pytest.mark.parametrize("sigma", [0.02, 0.3])
def test_dead_reckoning_learns_the_drift(sigma, rng):
    reckoning = DeadReckoning(np.zeros(3))
    pose = np.zeros(3)
    pose_sigmas = np.array([0.01, 0.01, 1e-5])
    for step in range(60):
        reckoning.integrate(np.array([1.0, 0, 0]), 1.0)
        pose = pose + np.append(rng.normal([1, 0], sigma), 0)
        measured = pose + rng.normal(0, pose_sigmas)
        reckoning.add_pose(PoseMeasurement(step, measured, np.diag(pose_sigmas**2)))
    assert np.sqrt(reckoning.drift[0]) == pytest.approx(sigma, rel=0.3)
