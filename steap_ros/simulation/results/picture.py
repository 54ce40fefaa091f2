"""run.png: the world, the robot and the three paths, with the errors over time."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.simulation.results.record import Record

_TRUE, _ESTIMATED, _PLANNED, _RAW = "#1a9e3f", "#e02424", "#1f5fe0", "#a0a4ab"
_PASSING = "#b0307a"  # things that come, move or go
_KNOWN = "#bfe3df", "#2a8f86"
_GHOSTS = 7


def draw_run(record: Record, path: Path) -> None:
    """Write a PNG."""
    figure = Figure(figsize=(12, 6), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic(
        [["world", "position"], ["world", "heading"]], width_ratios=[1.9, 1]
    )
    outcome = record.verdict.outcome
    figure.suptitle(f"{record.scenario.path.stem}: {outcome.message[:130]}", fontsize=11)
    _draw_world(axes["world"], record)
    _draw_paths(axes["world"], record)
    for name, column, scale, unit in (
        ("position", 1, 100, "cm"),
        ("heading", 2, 180 / np.pi, "deg"),
    ):
        raw, estimate = record.errors(record.measurements), record.errors(record.estimate)
        start = record.truth[0, 0]
        axes[name].plot(
            raw[:, 0] - start,
            scale * raw[:, column],
            ".",
            color=_RAW,
            markersize=3,
            label="localizer",
        )
        axes[name].plot(
            estimate[:, 0] - start, scale * estimate[:, column], color=_ESTIMATED, label="estimate"
        )
        axes[name].set(xlabel="time (s)", ylabel=f"{name} error ({unit})", ylim=(0, None))
        axes[name].spines[["top", "right"]].set_visible(False)
    axes["position"].legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    figure.savefig(path, format="png")


def _draw_shapes(axes: Axes, shapes: list[Shape], face: str, edge: str, alpha: float) -> None:
    for points in sorted((shape.hull() for shape in shapes), key=lambda points: points[:, 2].max()):
        outline = points[ConvexHull(points[:, :2], qhull_options="QJ").vertices, :2]
        axes.add_patch(Polygon(outline, facecolor=face, edgecolor=edge, alpha=alpha, linewidth=0.6))


def _draw_world(axes: Axes, record: Record) -> None:
    scenario = record.scenario
    low, high = scenario.world.bounds
    if scenario.world.cells:
        grid, occupied, unknown = scenario.world.cells
        shade = np.where(occupied, 60, np.where(unknown, 215, 255)).astype(np.uint8)[:, :, 0].T
        extent = (0, grid.shape[0] * grid.resolution, 0, grid.shape[1] * grid.resolution)
        to_map = Affine2D().rotate(grid.yaw).translate(*grid.origin[:2]) + axes.transData
        axes.imshow(
            shade, cmap="gray", vmin=0, vmax=255, origin="lower", extent=extent, transform=to_map
        )
        visited = np.vstack([record.truth[:, 1:3], scenario.places])
        low, high = visited.min(axis=0) - 4, visited.max(axis=0) + 4
    _draw_shapes(axes, scenario.world.shapes, "#d9d4ca", "#7d766a", 0.9)
    for thing in scenario.timeline.things:
        _draw_shapes(
            axes, [thing.shape], *(_KNOWN if thing.known_as else ("#f3c6e0", _PASSING)), 0.7
        )
        axes.plot(*thing.path[:, 1:].T, color=_PASSING, linestyle=":")
    axes.set(
        aspect="equal",
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        xlabel="x (m)",
        ylabel="y (m)",
    )


def _evenly_along(configurations: FloatArray, count: int) -> FloatArray:
    travelled = np.cumsum([0, *np.linalg.norm(np.diff(configurations[:, :2], axis=0), axis=1)])
    return configurations[
        np.unique(travelled.searchsorted(np.linspace(0, travelled[-1], count)[:-1]))
    ]


def _draw_paths(axes: Axes, record: Record) -> None:
    robot, truth = record.scenario.robot, record.truth[:, 1:]
    for configuration in _evenly_along(truth, _GHOSTS):
        _draw_shapes(axes, robot.shapes(configuration), "#e9edf2", "#59636e", 0.55)
    _draw_shapes(axes, robot.shapes(truth[-1]), "#ffd9a0", "#3b3f45", 0.95)
    axes.plot(
        *record.planned.T,
        color=_PLANNED,
        linewidth=1.6,
        linestyle="--",
        label="planned (first plan)",
    )
    axes.plot(*truth[:, :2].T, color=_TRUE, linewidth=3.2, label="true")
    axes.plot(*record.estimate[:, 1:3].T, color=_ESTIMATED, linewidth=1.2, label="estimated")
    axes.plot(*record.scenario.places[1:].T, "k*", markersize=9, label="goal")
    axes.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
