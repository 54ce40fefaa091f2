"""Draws replay.png: what the robot saw, planned and did before a goal failed."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from steap_ros.arrays import FloatArray
from steap_ros.files.side_files import picture_metadata
from steap_ros.geometry import se2
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.recordings.black_box.account import Account
from steap_ros.recordings.black_box.replay import Replay
from steap_ros.recordings.black_box.report import OPEN_LOOP, describe_outcomes
from steap_ros.simulation.results.picture import KNOWN_SOLID, ROBOT_AT_THE_END, draw_shapes
from steap_ros.zones.zone import Zone, ZoneType

_RECORDED_COLOUR = "#e02424"
_REPLAYED_COLOUR = "#1f5fe0"
_MEASURED_COLOUR = "#1a9e3f"
_RETURN_COLOUR = "#f0c987"
_LAST_RETURN_COLOUR = "#b0307a"
_KEEP_OUT_TINT = (0.9, 0.1, 0.1, 0.2)
_SLOW_TINT = (1.0, 0.8, 0.0, 0.2)

# Grey levels of a map's cells.
_OCCUPIED_GREY = 120
_UNKNOWN_GREY = 220
_FREE_GREY = 255

_MAP_MARGIN = 2.5  # metres around the path and the goal
_ZONE_CELLS = 500  # along the longer side of the picture
_SPEED_SPAN = 0.2  # seconds over which a measured speed is averaged
_MIN_SPEED_AXIS = 0.2  # so that the noise of a robot at rest does not fill a plot
_MAX_NOTES = 8  # for each account
_TITLE_COLUMNS = 180
_NOTE_COLUMNS = 90


def draw_replay(replay: Replay, path: Path) -> None:
    """Write the picture of a replay as a PNG."""
    figure = Figure(figsize=(14, 9.5), dpi=100, layout="constrained")
    plots = ["forward", "turn", *["joints"] * bool(replay.robot.joint_names)]
    rows: list[Any] = [*(["map", name] for name in plots), ["recorded", "replayed"]]
    axes = figure.subplot_mosaic(rows, height_ratios=[*[1] * len(plots), 0.27 * len(plots)])
    lines = [_shortened(line, _TITLE_COLUMNS) for line in describe_outcomes(replay)]
    title = "\n".join([*lines, OPEN_LOOP])
    figure.suptitle(title, fontsize=11, x=0.01, ha="left", parse_math=False)
    _draw_map(axes["map"], replay.world)
    _draw_on_map(axes["map"], replay)
    _draw_speeds([axes[name] for name in plots], replay)
    _list_notes(axes["recorded"], "Recorded", replay.recorded, replay.start, _RECORDED_COLOUR)
    _list_notes(axes["replayed"], "Replayed", replay.replayed, replay.start, _REPLAYED_COLOUR)
    figure.savefig(path, format="png", metadata=picture_metadata("replay"))


def _draw_map(axes: Axes, world: Map) -> None:
    grid = world.grid
    occupied = world.surface_values.min(axis=2) < 0
    unknown = world.obstacle_values.max(axis=2) < 0
    greys = np.where(occupied, _OCCUPIED_GREY, np.where(unknown, _UNKNOWN_GREY, _FREE_GREY))
    size_x, size_y = np.multiply(grid.shape[:2], grid.resolution)
    axes.imshow(
        greys.astype(np.uint8).T,
        cmap="gray",
        vmin=0,
        vmax=255,
        origin="lower",
        extent=(0, size_x, 0, size_y),
        transform=Affine2D().rotate(grid.yaw).translate(*grid.origin[:2]) + axes.transData,
    )


def _draw_on_map(axes: Axes, replay: Replay) -> None:
    draw_shapes(axes, list(replay.graph.planner.navigator.scene.objects.values()), KNOWN_SOLID)
    if (configuration := _configuration_at_failure(replay)) is not None:
        draw_shapes(axes, replay.robot.shapes_in_map(configuration), ROBOT_AT_THE_END)
    for returns, colour, label in (
        (replay.returns, _RETURN_COLOUR, "earlier readings"),
        (replay.last_returns.values(), _LAST_RETURN_COLOUR, "last readings"),
    ):
        points = np.vstack([np.empty((0, 2)), *returns])
        axes.plot(*points.T, ".", color=colour, markersize=2.5, label=label)

    shown = [np.empty((0, 2))]
    for name, account, goal_id, colour, width in (
        ("recorded", replay.recorded, replay.failure.id, _RECORDED_COLOUR, 3.0),
        ("replayed", replay.replayed, replay.replayed_id, _REPLAYED_COLOUR, 1.2),
    ):
        positions = np.reshape(account.estimates, (-1, 4))[:, 1:3]
        axes.plot(*positions.T, color=colour, linewidth=width, label=f"{name} estimate")
        plan = np.reshape(account.plans[goal_id].path if goal_id in account.plans else [], (-1, 2))
        axes.plot(*plan.T, "--", color=colour, linewidth=width / 2 + 0.4, label=f"last {name} plan")
        shown += [positions, plan]
    if replay.goal and (goal_map := replay.goal.to_goal().position_map) is not None:
        axes.plot(*goal_map[:2], "k*", markersize=11, label="goal")
        shown.append(np.reshape(goal_map[:2], (1, 2)))

    corners = replay.world.grid.corners()[:, :2]
    points = np.vstack(shown)
    if len(points):
        corners = np.vstack([points - _MAP_MARGIN, points + _MAP_MARGIN])
    low, high = corners.min(axis=0), corners.max(axis=0)
    _draw_zones(axes, replay.graph.planner.navigator.zones.values(), low, high)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    axes.legend(frameon=False, ncols=4, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1))


def _draw_zones(axes: Axes, zones: Iterable[Zone], low: FloatArray, high: FloatArray) -> None:
    """Tint the zones between two (2,) corners."""
    resolution = float((high - low).max()) / _ZONE_CELLS
    grid = Grid.from_bounds([*low, 0], [*high, 0], resolution)
    colours = np.zeros((*grid.shape[:2], 4))
    for zone in sorted(zones, key=lambda zone: zone.type is ZoneType.KEEP_OUT):
        is_keep_out = zone.type is ZoneType.KEEP_OUT
        colours[np.isfinite(zone.paint(grid))] = _KEEP_OUT_TINT if is_keep_out else _SLOW_TINT
    x, y = grid.origin[:2]
    extent = (x, x + grid.shape[0] * resolution, y, y + grid.shape[1] * resolution)
    axes.imshow(colours.transpose(1, 0, 2), origin="lower", extent=extent)


def _configuration_at_failure(replay: Replay) -> FloatArray | None:
    """By the recorded estimate. Joints that were never reported are at home."""
    poses = [row[1:] for row in replay.recorded.estimates if row[0] <= replay.failure.time]
    joints = [row[1:] for row in replay.joints if row[0] <= replay.failure.time]
    return np.append(poses[-1], joints[-1] if joints else replay.robot.home[3:]) if poses else None


def _draw_speeds(all_axes: list[Axes], replay: Replay) -> None:
    """Commanded and measured speeds, with a line at each stop."""
    odometry = np.reshape(replay.odometry, (-1, 4))
    joints = np.reshape(replay.joints, (-1, replay.robot.dof - 2))
    base_times, before, after, spans = _intervals(odometry)
    twists = np.reshape([se2.between(*pair) for pair in zip(before, after, strict=True)], (-1, 3))
    joint_times, before, after, joint_spans = _intervals(joints)
    measured = [
        (base_times, np.hypot(*(twists / spans)[:, :2].T)),
        (base_times, (twists / spans)[:, 2]),
        (joint_times, np.abs((after - before) / joint_spans).max(axis=1, initial=0)),
    ]
    for axes, (times, values) in zip(all_axes, measured, strict=False):
        label = "measured"
        axes.plot(times - replay.start, values, color=_MEASURED_COLOUR, linewidth=3, label=label)

    for name, account, colour, width in (
        ("recorded", replay.recorded, _RECORDED_COLOUR, 1.8),
        ("replayed", replay.replayed, _REPLAYED_COLOUR, 0.9),
    ):
        table = np.reshape(account.commands, (-1, 1 + replay.robot.dof))
        times = table[:, 0] - replay.start
        fastest_joint = np.abs(table[:, 4:]).max(axis=1, initial=0)
        commanded = (np.hypot(table[:, 1], table[:, 2]), table[:, 3], fastest_joint)
        stops = [note.time - replay.start for note in account.notes if note.is_stop]
        for axes, values in zip(all_axes, commanded, strict=False):
            axes.plot(times, values, color=colour, linewidth=width, label=f"{name} command")
            for time in stops:
                axes.axvline(time, color=colour, linewidth=0.8, linestyle=":")

    labels = ("speed (m/s)", "turning (rad/s)", "fastest joint (rad/s or m/s)")
    for axes, label in zip(all_axes, labels, strict=False):
        axes.set(ylabel=label, xlim=(0, max(replay.graph.clock.time - replay.start, 1)))
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -_MIN_SPEED_AXIS / 20), max(high, _MIN_SPEED_AXIS))
        axes.spines[["top", "right"]].set_visible(False)
    all_axes[0].legend(frameon=False, ncols=3, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1))
    all_axes[-1].set_xlabel("time (s); a dotted line is a stop")


def _intervals(table: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Pair each row with the one a `_SPEED_SPAN` later.

    Returns the (N,) middle times, the (N, k) values before and after, and the (N, 1) seconds.
    """
    table = table[np.argsort(table[:, 0], kind="stable")]
    later = table[:, 0].searchsorted(table[:, 0] + _SPEED_SPAN)
    has_later = later < len(table)
    before, after = table[has_later], table[later[has_later]]
    return (before + after)[:, 0] / 2, before[:, 1:], after[:, 1:], (after - before)[:, :1]


def _list_notes(axes: Axes, title: str, account: Account, start: float, colour: str) -> None:
    """The last stops, and as many of the last other events as there is room for."""
    by_importance = sorted(account.notes, key=lambda note: (note.is_stop, note.time))
    notes = sorted(by_importance[-_MAX_NOTES:], key=lambda note: note.time)
    lines = [_shortened(f"{note.time - start:.1f} s: {note.text}", _NOTE_COLUMNS) for note in notes]
    if left_out := len(account.notes) - len(notes):
        title += f" (and {left_out} more in replay.json)"
    axes.set_title(title, color=colour, fontsize=10, loc="left")
    text = axes.text(0, 1, "\n".join(lines), va="top", fontsize=9, parse_math=False)
    text.set_in_layout(False)
    axes.set_axis_off()


def _shortened(text: str, columns: int) -> str:
    return textwrap.shorten(text, columns, placeholder=" ...")
