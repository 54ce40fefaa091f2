"""Draws run.png: the paths in the world, and the errors, speeds, clearance and joints over time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.simulation.results.record import Record
from steap_ros.simulation.results.true_clearance import true_clearance
from steap_ros.simulation.results.zone_picture import draw_zones


class _Style(NamedTuple):
    """The look of a shape seen from above."""

    face: str
    edge: str
    alpha: float


_TRUE_COLOUR = "#1a9e3f"
_ESTIMATE_COLOUR = "#e02424"
_PLAN_COLOUR = "#1f5fe0"
_MEASUREMENT_COLOUR = "#a0a4ab"
_DYNAMIC_COLOUR = "#b0307a"  # of solids that appear, move or vanish

_STATIC_SOLID = _Style("#d9d4ca", "#7d766a", 0.9)
_DYNAMIC_SOLID = _Style("#f3c6e0", _DYNAMIC_COLOUR, 0.7)
KNOWN_SOLID = _Style("#bfe3df", "#2a8f86", 0.7)
_ROBOT_ON_THE_WAY = _Style("#e9edf2", "#59636e", 0.55)
ROBOT_AT_THE_END = _Style("#ffd9a0", "#3b3f45", 0.95)

# Grey levels of a map's cells.
_OCCUPIED_GREY = 60
_UNKNOWN_GREY = 215
_FREE_GREY = 255

_ROBOT_SNAPSHOTS = 7  # along the path, with the one at its end
_MAP_MARGIN = 4  # metres of a map that are shown around the path
_SAMPLE_PERIOD = 0.1  # seconds between the points of a curve
_MAX_SAMPLES = 2000
_MAX_CLEARANCE = 1.0  # metres that are shown
_MAX_NAMED_JOINTS = 10  # With more, the colours repeat and a legend would mislead.
_CURVE_COLOUR = "#3b3f45"
_TURN_COLOUR = "#d98a00"


def draw_run(record: Record, path: Path) -> None:
    """Write the picture of a run as a PNG."""
    figure = Figure(figsize=(12, 8.6), dpi=110, layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[2.1, 1])
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    axes = upper.subplot_mosaic(
        [["world", "position"], ["world", "heading"]], width_ratios=[1.9, 1]
    )
    outcome = record.verdict.outcome
    title = f"{record.scenario.path.stem}: {outcome.message[:130]}"
    figure.suptitle(title, fontsize=11, parse_math=False)
    _draw_world(axes["world"], record)
    _draw_paths(axes["world"], record)
    _draw_errors(axes["position"], axes["heading"], record)
    _draw_motion(lower, record)
    figure.savefig(path, format="png")


def _draw_world(axes: Axes, record: Record) -> None:
    scenario = record.scenario
    low, high = scenario.world.bounds
    if scenario.world.ros_map:
        grid, occupied, unknown = scenario.world.ros_map
        grey = np.where(occupied, _OCCUPIED_GREY, np.where(unknown, _UNKNOWN_GREY, _FREE_GREY))
        image = grey.astype(np.uint8)[:, :, 0].T
        extent = (0, grid.shape[0] * grid.resolution, 0, grid.shape[1] * grid.resolution)
        to_map = Affine2D().rotate(grid.yaw).translate(*grid.origin[:2]) + axes.transData
        axes.imshow(
            image, cmap="gray", vmin=0, vmax=255, origin="lower", extent=extent, transform=to_map
        )
        visited = np.vstack([record.truth[:, 1:3], scenario.key_positions])
        low = visited.min(axis=0) - _MAP_MARGIN
        high = visited.max(axis=0) + _MAP_MARGIN
    draw_zones(axes, scenario.zones.all_zones)
    draw_shapes(axes, scenario.world.shapes, _STATIC_SOLID)
    for solid in scenario.timeline.solids:
        draw_shapes(axes, [solid.shape], KNOWN_SOLID if solid.known_as else _DYNAMIC_SOLID)
        _, xs, ys = solid.path.T
        axes.plot(xs, ys, color=_DYNAMIC_COLOUR, linestyle=":")
    axes.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _draw_paths(axes: Axes, record: Record) -> None:
    robot = record.scenario.robot
    truth = record.truth[:, 1:]
    for configuration in _evenly_spaced(truth, _ROBOT_SNAPSHOTS):
        draw_shapes(axes, robot.shapes_in_map(configuration), _ROBOT_ON_THE_WAY)
    draw_shapes(axes, robot.shapes_in_map(truth[-1]), ROBOT_AT_THE_END)
    axes.plot(*truth[:, :2].T, color=_TRUE_COLOUR, linewidth=3.2, label="true")
    axes.plot(*record.estimate[:, 1:3].T, color=_ESTIMATE_COLOUR, linewidth=1.2, label="estimated")
    label = "planned (first plan)"  # It is dashed and on top, since the three may coincide.
    axes.plot(*record.planned.T, color=_PLAN_COLOUR, linewidth=1.6, linestyle="--", label=label)
    axes.plot(*record.scenario.key_positions[1:].T, "k*", markersize=9, label="goal")
    axes.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))


def _draw_errors(position_axes: Axes, heading_axes: Axes, record: Record) -> None:
    start = record.truth[0, 0]
    measured = record.errors(record.measurements)
    estimated = record.errors(record.estimate)

    def plot(axes: Axes, label: str, of_localizer: FloatArray, of_estimate: FloatArray) -> None:
        times = measured.times - start
        axes.plot(
            times, of_localizer, ".", color=_MEASUREMENT_COLOUR, markersize=3, label="localizer"
        )
        axes.plot(estimated.times - start, of_estimate, color=_ESTIMATE_COLOUR, label="estimate")
        axes.set(xlabel="time (s)", ylabel=label, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)

    plot(position_axes, "position error (cm)", 100 * measured.position, 100 * estimated.position)
    plot(heading_axes, "heading error (deg)", np.degrees(measured.yaw), np.degrees(estimated.yaw))
    position_axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))


def _draw_motion(figure: SubFigure, record: Record) -> None:
    """The true speed, clearance and joint positions. A robot without joints gets two plots."""
    names = record.scenario.robot.joint_names
    all_axes = figure.subplots(1, 3 if names else 2)
    speed_axes, clearance_axes = all_axes[:2]
    elapsed = record.truth[:, 0] - record.truth[0, 0]
    count = min(1 + round(elapsed[-1] / _SAMPLE_PERIOD), len(elapsed), _MAX_SAMPLES)
    times = np.linspace(0, elapsed[-1], count)
    truth = np.column_stack([np.interp(times, elapsed, column) for column in record.truth.T[1:]])

    rates = np.gradient(truth[:, :3], times, axis=0) if count > 1 else np.zeros((1, 3))
    speed_axes.plot(times, np.abs(rates[:, 2]), color=_TURN_COLOUR, label="turning (rad/s)")
    speed_axes.plot(times, np.hypot(*rates[:, :2].T), color=_CURVE_COLOUR, label="driving (m/s)")
    speed_axes.set(ylabel="speed of the base", ylim=(0, None))
    speed_axes.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))

    clearance = true_clearance(record.scenario, times, truth)
    clearance_axes.plot(times, 100 * np.minimum(clearance, _MAX_CLEARANCE), color=_CURVE_COLOUR)
    clearance_axes.set(ylabel="clearance (cm)", ylim=(min(0, 100 * clearance.min()), None))
    if clearance.min() < _MAX_CLEARANCE:
        least = f"least: {100 * clearance.min():.0f} cm, at {times[clearance.argmin()]:.1f} s"
        clearance_axes.set_title(least, fontsize=10, loc="left")

    if names:
        joint_axes = all_axes[2]
        lines = joint_axes.plot(times, truth[:, 3:], linewidth=1.2)
        joint_axes.set(ylabel="joints (rad or m)")
        if len(names) <= _MAX_NAMED_JOINTS:
            labels = [name[-30:].replace("$", r"\$") for name in names]
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            joint_axes.legend(lines, labels, frameon=False, fontsize=7, **place)
    for axes in all_axes:
        axes.set(xlabel="time (s)")
        axes.spines[["top", "right"]].set_visible(False)


def draw_shapes(axes: Axes, shapes: list[Shape], style: _Style) -> None:
    """Draw the shapes from above, the highest on top."""
    face, edge, alpha = style
    hulls = sorted((shape.hull_points() for shape in shapes), key=lambda points: points[:, 2].max())
    for points in hulls:
        outline = points[ConvexHull(points[:, :2], qhull_options="QJ").vertices, :2]
        axes.add_patch(Polygon(outline, facecolor=face, edgecolor=edge, alpha=alpha, linewidth=0.6))


def _evenly_spaced(configurations: FloatArray, count: int) -> FloatArray:
    """Of `count` configurations at equal distances along the base's path, all but the last."""
    steps = np.linalg.norm(np.diff(configurations[:, :2], axis=0), axis=1)
    travelled = np.cumsum([0, *steps])
    distances = np.linspace(0, travelled[-1], count)[:-1]
    return configurations[np.unique(travelled.searchsorted(distances))]
