"""What the paper's two simulated experiments share: three methods on a grid of noise levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from steap_ros.benchmarks.results import Results, format_coverage, format_optional, markdown_table
from steap_ros.benchmarks.runs import Cell, Job, Options, Row, run_jobs, statistics_by_cell

_COLOURS = {"steap": "#1f5fe0", "slap": "#e08a1f", "open-loop": "#8a8f98"}
_BAR_WIDTH = 0.27
_ERROR_COLUMNS = {
    "goal_error_m": "Goal m",
    "goal_error_rad": "Goal rad",
    "estimation_rmse_m": "Estimate m",
    "estimation_rmse_rad": "Estimate rad",
}
_PLOTTED_KEYS = ("success", "goal_error_m", "estimation_rmse_m")


class PaperResult(NamedTuple):
    """What the paper reports at one noise level.

    The fields from `success` on are STEAP's, and are named as the keys of our own statistics.
    """

    open_loop_success: float
    slap_success: float
    success: float
    goal_error_m: float
    goal_error_rad: float
    estimation_rmse_m: float
    estimation_rmse_rad: float

    def success_of(self, method: str) -> float:
        """The success rate of a method, by its name on the command line."""
        rates = {"open-loop": self.open_loop_success, "slap": self.slap_success}
        return self.success if method == "steap" else rates[method]


class SeededWorld(NamedTuple):
    """A scenario, and the seed of the noise in its runs."""

    name: str
    scenario_content: dict[str, Any]
    seed: int


@dataclass(frozen=True)
class NoiseGrid:
    """One experiment: its noise levels, and the paper's results at each."""

    noise_period: float  # s between draws of the noise on the base's velocity
    paper_results: dict[tuple[float, float], PaperResult]  # by (n_dyn, n_cam)

    def run(self, worlds: Sequence[SeededWorld], options: Options) -> Results:
        """Run every protocol and method at every noise level, in each of the worlds."""
        min_n_cam = min(n_cam for _, n_cam in self.paper_results)
        cells = [
            Cell(protocol, method, n_dyn, n_cam)
            for protocol in options.protocols
            for method in options.methods
            for n_dyn, n_cam in self.paper_results
            if method != "open-loop" or n_cam == min_n_cam  # Open loop never uses the sensor.
        ]
        jobs = [Job(*world, self.noise_period, cells, options.settings) for world in worlds]
        rows = run_jobs(jobs, options.jobs)
        summary = statistics_by_cell(rows)
        tables = "\n\n".join(self._table(protocol, summary) for protocol in options.protocols)
        figure = self._plot(summary, options.protocols)
        return Results({"cells": summary, "runs": rows}, tables, figure)

    def _table(self, protocol: str, summary: list[Row]) -> str:
        title = f"Protocol `{protocol}`."
        header = ["Method", "n_dyn", "n_cam", "Success", "Contacts", *_ERROR_COLUMNS.values()]
        if protocol == "paper":
            title += " The paper's figures are in brackets."
        if protocol == "full":
            header += ["Live m", "In 95%", "Seconds"]
        lines = [self._table_line(cell) for cell in summary if cell["protocol"] == protocol]
        return f"{title}\n\n{markdown_table(header, lines)}"

    def _table_line(self, cell: Row) -> list[object]:
        method = cell["method"]
        success = f"{cell['successes']}/{cell['runs']} = {cell['success']:.3f}"
        errors = {key: format_optional(cell[key], ".3f") for key in _ERROR_COLUMNS}
        if cell["protocol"] == "paper":
            paper = self.paper_results[cell["n_dyn"], cell["n_cam"]]
            success += f" ({paper.success_of(method):.3f})"
            if method == "steap":
                for key in errors:
                    errors[key] += f" ({getattr(paper, key):.3f})"
        n_cam = "-" if method == "open-loop" else cell["n_cam"]
        line = [method, cell["n_dyn"], n_cam, success, cell["contacts"], *errors.values()]
        if cell["protocol"] == "full":
            line += [
                format_optional(cell["live_rmse_m"], ".3f"),
                format_coverage(cell),
                format_optional(cell["duration_s"], ".1f"),
            ]
        return line

    def _plot(self, summary: list[Row], protocols: Sequence[str]) -> Figure:
        figure = Figure(figsize=(12, 3.2 * len(protocols)), dpi=90, layout="constrained")
        panels = figure.subplots(len(protocols), len(_PLOTTED_KEYS), squeeze=False)
        for protocol, row in zip(protocols, panels, strict=True):
            cells = [cell for cell in summary if cell["protocol"] == protocol]
            for axes, key in zip(row, _PLOTTED_KEYS, strict=True):
                self._plot_bars(axes, cells, key)
                axes.set(title=f"{protocol}: {key}", xlabel="n_dyn over n_cam")
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
        return figure

    def _plot_bars(self, axes: Axes, cells: list[Row], key: str) -> None:
        """Draw one statistic for each method and noise level, and mark the paper's value."""
        levels = list(self.paper_results)
        for offset, (method, colour) in enumerate(_COLOURS.items(), start=-1):
            own = [cell for cell in cells if cell["method"] == method]
            if own and (method != "open-loop" or key == "success"):
                slots = np.array([levels.index((cell["n_dyn"], cell["n_cam"])) for cell in own])
                heights = [cell[key] or 0 for cell in own]
                axes.bar(
                    slots + _BAR_WIDTH * offset, heights, _BAR_WIDTH, color=colour, label=method
                )
        published = [getattr(paper, key) for paper in self.paper_results.values()]
        axes.plot(published, "k_", markersize=26, label="the paper's STEAP")
        axes.set_xticks(range(len(levels)), [f"{n_dyn}\n{n_cam}" for n_dyn, n_cam in levels])
