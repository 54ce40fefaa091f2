"""The paper's two simulated experiments have one shape: three methods on a grid of noise levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from steap_ros.benchmarks.results import Results, coverage_of, figure_of, markdown
from steap_ros.benchmarks.runs import Cell, Job, Options, Row, by_cell, run_all

_COLOURS = {"steap": "#1f5fe0", "slap": "#e08a1f", "open-loop": "#8a8f98"}
_ERRORS = ("goal_error_m", "goal_error_rad", "estimation_rmse_m", "estimation_rmse_rad")


@dataclass(frozen=True)
class NoiseGrid:
    """The paper's figures are keyed by (n_dyn, n_cam)."""

    hold: float
    paper_success: dict[tuple[float, float], dict[str, float]]  # for each method
    paper_errors: dict[
        tuple[float, float], tuple[float, float, float, float]
    ]  # STEAP's, in the order of _ERRORS

    def run(self, worlds: Sequence[tuple[str, dict[str, Any], int]], options: Options) -> Results:
        """Run every cell on each (name, scenario content, seed)."""
        least_noise = min(n_cam for _, n_cam in self.paper_errors)
        cells = [
            Cell(protocol, method, n_dyn, n_cam)
            for protocol in options.protocols
            for method in options.methods
            for n_dyn, n_cam in self.paper_errors
            if method != "open-loop" or n_cam == least_noise  # It never looks.
        ]
        rows = run_all(
            [Job(*world, self.hold, cells, options.settings) for world in worlds], options.jobs
        )
        summary = by_cell(rows)
        tables = [self._table(protocol, summary) for protocol in options.protocols]
        return Results(
            {"cells": summary, "runs": rows},
            "\n\n".join(tables),
            self._plot(summary, options.protocols),
        )

    def _table(self, protocol: str, summary: list[Row]) -> str:
        header = [
            "Method",
            "n_dyn",
            "n_cam",
            "Success",
            "Contacts",
            "Goal m",
            "Goal rad",
            "Estimate m",
            "Estimate rad",
        ]
        lines = []
        for cell in (cell for cell in summary if cell["protocol"] == protocol):
            key, method = (cell["n_dyn"], cell["n_cam"]), cell["method"]
            success = f"{cell['successes']}/{cell['runs']} = {cell['success']:.3f}"
            errors = [figure_of(cell[name], ".3f") for name in _ERRORS]
            if protocol == "paper":
                success += f" ({self.paper_success[key][method]:.3f})"
                if method == "steap":
                    errors = [
                        f"{ours} ({its:.3f})"
                        for ours, its in zip(errors, self.paper_errors[key], strict=True)
                    ]
            more = [
                figure_of(cell["live_rmse_m"], ".3f"),
                coverage_of(cell),
                figure_of(cell["duration_s"], ".1f"),
            ]
            n_cam = "-" if method == "open-loop" else key[1]
            lines.append(
                [
                    method,
                    key[0],
                    n_cam,
                    success,
                    cell["contacts"],
                    *errors,
                    *more * (protocol == "full"),
                ]
            )
        title = f"Protocol `{protocol}`" + (
            ". The paper's figures are in brackets" if protocol == "paper" else ""
        )
        return f"{title}.\n\n{markdown(header + ['Live m', 'In 95%', 'Seconds'] * (protocol == 'full'), lines)}"

    def _plot(self, summary: list[Row], protocols: Sequence[str]) -> Figure:
        figure = Figure(figsize=(12, 3.2 * len(protocols)), dpi=90, layout="constrained")
        keys = list(self.paper_errors)
        paper = {
            "success": [self.paper_success[key]["steap"] for key in keys],
            "goal_error_m": [self.paper_errors[key][0] for key in keys],
            "estimation_rmse_m": [self.paper_errors[key][2] for key in keys],
        }
        for protocol, row in zip(
            protocols, figure.subplots(len(protocols), 3, squeeze=False), strict=True
        ):
            for axes, (name, theirs) in zip(row, paper.items(), strict=True):
                for offset, (method, colour) in enumerate(_COLOURS.items(), start=-1):
                    cells = [
                        c for c in summary if (c["protocol"], c["method"]) == (protocol, method)
                    ]
                    if cells and (method != "open-loop" or name == "success"):
                        places = (
                            np.array([keys.index((c["n_dyn"], c["n_cam"])) for c in cells])
                            + 0.27 * offset
                        )
                        axes.bar(
                            places, [c[name] or 0 for c in cells], 0.27, color=colour, label=method
                        )
                axes.plot(theirs, "k_", markersize=26, label="the paper's STEAP")
                axes.set_xticks(range(len(keys)), [f"{n_dyn}\n{n_cam}" for n_dyn, n_cam in keys])
                axes.set(title=f"{protocol}: {name}", xlabel="n_dyn over n_cam")
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=4,
            frameon=False,
        )
        return figure


def paper_tables(
    hold: float, n_cams: tuple[float, float], rows: dict[float, Sequence[float]]
) -> NoiseGrid:
    """From the paper's rows: open loop's success, then a pair by n_cam for SLAP's, STEAP's and each error."""
    success, errors = {}, {}
    for n_dyn, (open_loop, *pairs) in rows.items():
        for i, n_cam in enumerate(n_cams):
            slap, steap, a, b, c, d = pairs[i::2]
            success[n_dyn, n_cam] = {"open-loop": open_loop, "slap": slap, "steap": steap}
            errors[n_dyn, n_cam] = a, b, c, d
    return NoiseGrid(hold, success, errors)
