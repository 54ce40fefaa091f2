"""Fit a few spheres that contain all of a link.

A sphere whose centre is `depth` inside a solid, and whose radius is `depth + tolerance`, protrudes
from it by `tolerance`. Such spheres are chosen by greedy set cover, until each small cell of the
link is wholly inside one. Then they are shrunk.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from steap_ros.arrays import BoolArray, Float32Array, FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.importer.spheres.convex_cells import (
    Cells,
    Polytope,
    cut_into_cells,
    enclosing_polytope,
)
from steap_ros.robot.importer.spheres.penetration_depth import PenetrationDepth

_CELL_SIZE = 0.55  # of the tolerance, so that a sphere around any point of a cell contains the cell
_MAX_CELLS = 400_000
_DECIMALS = 4  # of the metres in a robot file
_RESOLUTION = 10.0**-_DECIMALS  # metres
_POINTS_PER_CHUNK = 2000  # whose distances are computed at once

_MAX_CANDIDATES = 1500  # new spheres in one round
_UNMOVED_CANDIDATES = 100  # which stay on an uncovered cell, so that every round makes progress
_CLIMBING_STEPS = 12

_SET_COVER_ATTEMPTS = 8
_HARDEST_CELLS = 3000  # which guide the greedy choice

_SHRINKING_ROUNDS = 4
_FARTHEST_POINTS = 600  # which guide the search for a better centre
_CENTRE_STEPS = (0.2, 0.07, 0.02)  # of the radius
_TRIALS_PER_STEP = 24


def fit_spheres(shapes: Sequence[Shape], tolerance: float) -> FloatArray:
    """(N, 4) spheres that contain the shapes, and protrude by at most `tolerance` metres.

    A shape that is a sphere stays as it is.
    """
    given = [
        [*shape.T_parent_shape[:3, 3], shape.half_extents[0]]
        for shape in shapes
        if shape.kind == "sphere"
    ]
    solids = [enclosing_polytope(shape) for shape in shapes if shape.kind != "sphere"]
    if not solids:
        return np.array(given).reshape(-1, 4)
    tolerance -= 3 * _RESOLUTION  # to leave room for the rounding
    cell_size = _CELL_SIZE * tolerance
    _check_cell_count(solids, cell_size)
    cells = cut_into_cells(solids, cell_size)
    depth = PenetrationDepth(solids, cell_size)
    spheres = _cover_cells(cells, depth, tolerance)
    return np.vstack([*given, _shrink(spheres, cells, depth)])


def _check_cell_count(solids: Sequence[Polytope], cell_size: float) -> None:
    extents = [np.ptp(solid.vertices, axis=0) for solid in solids]
    if sum(np.prod(extent / cell_size + 1) for extent in extents) > _MAX_CELLS:
        size = max(extent.max() for extent in extents)
        raise InputError(
            f"{size:.3g} m is too large for so tight a fit; check the units, or raise the tolerance"
        )


def _cover_cells(cells: Cells, depth: PenetrationDepth, tolerance: float) -> FloatArray:
    """A few (N, 4) spheres that contain all cells.

    Each round adds candidates near the cells that are still uncovered, and chooses among them anew.
    """
    rng = np.random.default_rng(0)
    spheres = np.empty((0, 4))
    uncovered = np.ones(len(cells.starts), dtype=bool)
    while uncovered.any():
        first_vertices = cells.points[cells.point_indices[cells.starts[uncovered]]]
        count = min(_MAX_CANDIDATES, _UNMOVED_CANDIDATES + 4 * uncovered.sum())
        seeds = rng.choice(first_vertices, count)
        deeper = _climb_deeper(seeds, depth, tolerance, rng)
        centres = np.vstack([deeper, seeds[:_UNMOVED_CANDIDATES]])
        candidates = np.vstack([spheres, np.column_stack([centres, depth(centres) + tolerance])])
        contains = _containment(candidates, cells)
        uncovered[:] = ~contains.any(axis=1)
        spheres = candidates[_set_cover(contains[~uncovered], rng)]
    return spheres


def _climb_deeper(
    points: FloatArray, depth: PenetrationDepth, max_step: float, rng: np.random.Generator
) -> FloatArray:
    """Move (N, 3) points inwards by random hill climbing, some a little and some far."""
    points = points.copy()
    depths = depth(points)
    step_sizes = max_step * rng.uniform(0.1, 0.8, (len(points), 1))
    for _ in range(_CLIMBING_STEPS):
        trials = points + step_sizes * rng.normal(size=points.shape)
        trial_depths = depth(trials)
        is_deeper = trial_depths > depths
        points[is_deeper] = trials[is_deeper]
        depths[is_deeper] = trial_depths[is_deeper]
    return points


def _containment(spheres: FloatArray, cells: Cells) -> BoolArray:
    """(C, N) whether each cell is wholly inside each sphere."""
    centres, radii = spheres[:, :3], spheres[:, 3]
    chunks = np.array_split(cells.points, 1 + len(cells.points) // _POINTS_PER_CHUNK)
    # One bit for each sphere keeps the table small.
    point_bits = np.vstack(
        [np.packbits(cdist(chunk, centres, "sqeuclidean") <= radii**2, axis=1) for chunk in chunks]
    )
    cell_bits = np.bitwise_and.reduceat(point_bits[cells.point_indices], cells.starts)
    return np.unpackbits(cell_bits, axis=1, count=len(spheres)) > 0


def _set_cover(contains: BoolArray, rng: np.random.Generator) -> list[int]:
    """The indices of a few spheres that cover all cells: the best of some randomized attempts.

    `contains` is (C, N). A cell that few spheres contain counts for more.
    """
    rarity = 1 / contains.sum(axis=1, dtype=np.float32)
    hardest = contains[np.argsort(-rarity)[:_HARDEST_CELLS]].astype(np.float32)
    attempts = []
    for _ in range(_SET_COVER_ATTEMPTS):
        exponent = -rng.uniform(0, 1.5)
        noise = rng.uniform(0.3, 1, len(hardest)).astype(np.float32)
        weights = hardest.sum(axis=1) ** exponent * noise
        chosen = _greedy_cover(contains, hardest, weights)
        attempts.append(_without_redundant(contains, chosen))
    return min(attempts, key=len)


def _greedy_cover(contains: BoolArray, hardest: Float32Array, weights: Float32Array) -> list[int]:
    """Cover the `hardest` cells by their `weights`, which this overwrites, and then the rest."""
    chosen = []
    while weights.any():
        best = int((weights @ hardest).argmax())
        chosen.append(best)
        weights[hardest[:, best] > 0] = 0
    remaining = contains[~contains[:, chosen].any(axis=1)]
    while len(remaining):
        best = int(remaining.sum(axis=0).argmax())
        chosen.append(best)
        remaining = remaining[~remaining[:, best]]
    return chosen


def _without_redundant(contains: BoolArray, chosen: list[int]) -> list[int]:
    """Drop, in order, each sphere whose cells are all inside others."""
    cover_counts = contains[:, chosen].sum(axis=1)
    needed = []
    for sphere in chosen:
        if (cover_counts[contains[:, sphere]] > 1).all():
            cover_counts -= contains[:, sphere]
        else:
            needed.append(sphere)
    return needed


def _shrink(spheres: FloatArray, cells: Cells, depth: PenetrationDepth) -> FloatArray:
    """Reduce the overshoot of (N, 4) spheres, much as k-means would.

    Each round assigns every cell to the sphere that protrudes least to contain it, and then moves
    each sphere to where it protrudes least around its cells. A sphere without cells is dropped.
    """
    rng = np.random.default_rng(0)
    vertex_counts = np.diff(cells.starts, append=len(cells.point_indices))
    centres = np.round(spheres[:, :3], _DECIMALS)
    radii = spheres[:, 3].copy()
    for _ in range(_SHRINKING_ROUNDS):
        cell_owners = (_radii_to_contain(centres, cells).T - depth(centres)).argmin(axis=1)
        vertex_owners = np.repeat(cell_owners, vertex_counts)
        used = np.unique(vertex_owners)
        for i in used.tolist():
            points = cells.points[np.unique(cells.point_indices[vertex_owners == i])]
            centres[i] = _better_centre(centres[i], radii[i], points, depth, rng)
            radii[i] = np.linalg.norm(points - centres[i], axis=1).max()
        centres, radii = centres[used], radii[used]
    rounded_up = np.round(radii + 0.51 * _RESOLUTION, _DECIMALS)
    return np.column_stack([centres, rounded_up])


def _radii_to_contain(centres: FloatArray, cells: Cells) -> FloatArray:
    """(N, C) the radius that a sphere at each centre needs to contain each cell."""
    distances = cdist(centres, cells.points)
    return np.array(
        [np.maximum.reduceat(row[cells.point_indices], cells.starts) for row in distances]
    )


def _better_centre(
    start: FloatArray,
    radius: float,
    points: FloatArray,
    depth: PenetrationDepth,
    rng: np.random.Generator,
) -> FloatArray:
    """A centre near `start` from which a sphere around the points protrudes less, or `start`."""
    farthest = points[np.argsort(-np.linalg.norm(points - start, axis=1))[:_FARTHEST_POINTS]]
    centre = start
    for step in _CENTRE_STEPS:
        moved = centre + step * radius * rng.normal(size=(_TRIALS_PER_STEP, 3))
        trials = np.round(np.vstack([centre, moved]), _DECIMALS)
        centre = trials[_overshoots(trials, farthest, depth).argmin()]
    # The search saw only some of the points, so its result may be no better.
    old_and_new = np.array([start, centre])
    return old_and_new[_overshoots(old_and_new, points, depth).argmin()]


def _overshoots(centres: FloatArray, points: FloatArray, depth: PenetrationDepth) -> FloatArray:
    """(N,) how far a sphere around the points protrudes, for each centre. Infinite if outside."""
    depths = depth(centres)
    return np.where(depths > -_RESOLUTION, cdist(centres, points).max(axis=1) - depths, np.inf)
