"""A search over the base's position and heading, which gets a seed round walls.

This file lays the lattice on the map. `lattice_search.py` has the searches themselves.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from steap_ros.arrays import Float32Array, FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.geometry import se2
from steap_ros.interruption import checkpoint
from steap_ros.mapping.grid import Grid
from steap_ros.planning.constraints.in_view import InViewConstraint
from steap_ros.planning.seeding.lattice_search import (
    MOVES,
    TRANSLATIONS,
    InscribedBall,
    Lattice,
    a_star,
    cost_to_go,
)
from steap_ros.planning.seeding.steering import REVERSE_PENALTY
from steap_ros.robot.model import Robot
from steap_ros.zones.layers import NO_KEEP_OUT

AVOID_RADIUS = 0.7  # metres
# What a metre out of view costs. With the first, a step is more than a half turn on the spot.
# With the second, backing away is less than a turn that collides.
UNSEEN_PENALTIES = 40.0, 3.0
_AVOID_PENALTY = 6  # what a metre costs within that radius
_HARMLESS_MARGIN = 0.06  # metres. The outermost part of the obstacle margin is worth no detour.
_MIN_SAFE_CLEARANCE = 0.15  # metres
_MAX_NODES = 30_000_000
_COARSE = 0.1, 16  # the spacing in metres, and the number of headings
_FINE = 0.04, 32


def search_base(
    clearance: Clearance,
    start: FloatArray,
    goal: FloatArray,
    joints: FloatArray,
    fine: bool,
    avoid: FloatArray,
    unseen_penalty: float = UNSEEN_PENALTIES[0],
    margin: float = 0.0,
) -> FloatArray | None:
    """(M, 3) poses from near `start` to near `goal`; None if the base cannot get there.

    The yaw is continuous.
    The path suits the arm held at `joints`, but only the base is sure to be free along it.
    It keeps away from the (K, 2) places in `avoid`, unless that is a long way round.
    The wider the obstacle `margin` in metres, the farther it goes round a narrow gap.
    """
    robot = clearance.robot
    field = clearance.field
    lattice = _lay_lattice(clearance.world.grid, start, goal, fine, margin)
    penalties = _position_penalties(lattice, avoid)
    keep_out = clearance.world.zones.keep_out or NO_KEEP_OUT
    ball = _inscribed_ball(clearance)
    heuristic = cost_to_go(lattice, field, keep_out, clearance.solids, penalties, ball)
    if math.isinf(heuristic[lattice.start[0], lattice.start[1]]):
        return None
    nodes = a_star(
        lattice,
        robot.tree,
        robot.spheres,
        np.concatenate([np.zeros(3), joints]),
        field,
        keep_out,
        clearance.solids,
        _move_penalties(lattice.shape[2], robot, unseen_penalty),
        penalties,
        heuristic,
    )
    if not len(nodes):
        return None
    poses = se2.compose(lattice.T_map_lattice, nodes[::-1] * lattice.pitch)
    poses[:, 2] = np.unwrap([start[2], *poses[:, 2]])[1:]
    return poses


def _lay_lattice(
    grid: Grid, start: FloatArray, goal: FloatArray, fine: bool, margin: float
) -> Lattice:
    """The lattice runs along the grid, and has a node exactly at the start."""
    spacing, headings = _FINE if fine else _COARSE
    extent = np.array(grid.shape[:2]) * grid.resolution
    spacing = max(spacing, math.sqrt(extent.prod() * headings / _MAX_NODES))
    T_map_grid = np.array([*grid.origin[:2], grid.yaw])
    corner_grid = se2.between(T_map_grid, start[:3])[:2] % spacing
    T_map_lattice = se2.compose(T_map_grid, np.array([*corner_grid, 0.0]))
    shape = np.array([*(extent // spacing + 1), headings], dtype=np.int64)
    pitch = np.array([spacing, spacing, 2 * math.pi / headings])
    ends_lattice = se2.between(T_map_lattice, np.array([start[:3], goal[:3]]))
    start_node, goal_node = np.rint(ends_lattice / pitch).astype(np.int64) % shape
    safe_clearance = max(margin - _HARMLESS_MARGIN, _MIN_SAFE_CLEARANCE)
    return Lattice(T_map_lattice, pitch, shape, start_node, goal_node, safe_clearance)


def _position_penalties(lattice: Lattice, avoid: FloatArray) -> Float32Array:
    """(nx, ny) factors on the cost of passing each position."""
    nx, ny, _ = lattice.shape
    spacing = lattice.pitch[0]
    penalties = np.ones((nx, ny), dtype=np.float32)
    avoid_map = np.column_stack([avoid, np.zeros(len(avoid))])
    for u, v, _ in se2.between(lattice.T_map_lattice, avoid_map):
        checkpoint()
        offsets = np.ix_(np.arange(nx) * spacing - u, np.arange(ny) * spacing - v)
        penalties[np.hypot(*offsets) < AVOID_RADIUS] = _AVOID_PENALTY
    return penalties


def _move_penalties(headings: int, robot: Robot, unseen_penalty: float) -> FloatArray:
    """(headings, moves) factors on each move's cost. A differential drive cannot go sideways."""
    penalties = np.ones((headings, len(MOVES)))
    yaws = np.arange(headings)[:, None] * 2 * math.pi / headings
    directions_base = np.arctan2(TRANSLATIONS[:, 1], TRANSLATIONS[:, 0]) - yaws
    if robot.is_differential:
        cosines = np.cos(directions_base)
        is_forward = cosines > 0.999
        is_reverse = cosines < -0.999
        penalties[:, : len(TRANSLATIONS)] = np.select(
            [is_forward, is_reverse], [1.0, REVERSE_PENALTY], math.inf
        )
    if in_view := InViewConstraint.of(robot):
        centres, half_widths = in_view.seed_sectors.T
        offsets = np.abs(se2.wrap(directions_base[..., None] - centres))
        # However narrow a sector is, the heading that is nearest to it counts.
        is_seen = (offsets <= np.maximum(half_widths, math.pi / headings) + 1e-9).any(axis=2)
        translations = penalties[:, : len(TRANSLATIONS)]
        if is_seen.any():
            translations[~is_seen & np.isfinite(translations)] = unseen_penalty
    return penalties


def _inscribed_ball(clearance: Clearance) -> InscribedBall:
    spheres = clearance.robot.spheres
    base_spheres = spheres.spheres_body[spheres.group_body[spheres.sphere_group] == 0]
    centres, radii = base_spheres[:, :3], base_spheres[:, 3]
    most_central = np.argmax(radii - np.hypot(centres[:, 0], centres[:, 1]))
    height = centres[most_central, 2]
    forward_and_left = (centres[:, :2] + radii[:, None]).max(axis=0)
    back_and_right = (radii[:, None] - centres[:, :2]).max(axis=0)
    half_width = float(np.minimum(forward_and_left, back_and_right).min())
    is_planar = clearance.world.grid.planar and not len(clearance.solids.records)
    radius = _filled_radius(base_spheres, height, half_width, is_planar)
    return InscribedBall(height, radius, half_width)


def _filled_radius(spheres: FloatArray, height: float, max_radius: float, is_planar: bool) -> float:
    """The radius of the largest ball, or disc, on the base's axis that (S, 4) spheres fill."""
    elevations = [0.0] if is_planar else np.linspace(-1.5, 1.5, 7)
    azimuth, elevation = np.meshgrid(np.linspace(0, 2 * np.pi, 25)[1:], elevations)
    x = np.cos(azimuth) * np.cos(elevation)
    y = np.sin(azimuth) * np.cos(elevation)
    directions = np.stack([x, y, np.sin(elevation)], -1).reshape(-1, 3)
    radii = np.linspace(0, max(max_radius, 0.0), 12)
    points = (radii[:, None, None] * directions + [0, 0, height]).reshape(-1, 3)
    axes = 2 if is_planar else 3
    is_covered = (cdist(points[:, :axes], spheres[:, :axes]) < spheres[:, 3]).any(axis=1)
    is_filled = is_covered.reshape(len(radii), -1).all(axis=1)
    largest = max(np.cumprod(is_filled).sum() - 1, 0)
    return float(radii[largest]) - 0.02  # less what may lie between the samples
