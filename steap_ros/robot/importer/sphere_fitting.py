"""Few spheres that hold all of a link.

A ball whose centre is `depth` inside a convex solid, and whose radius is `depth + tolerance`, stands out of it by
`tolerance`. Such balls are chosen greedily until each cell of the link is wholly in one. Then they are made smaller.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.importer.convex_cells import Cells, cut, polytope
from steap_ros.robot.importer.penetration_depth import Depth

_PITCH = 0.55  # of the tolerance, so that a ball around any point of a cell holds the cell
_MAX_CELLS = 400_000
_CANDIDATES = 1500
_DIGITS = 4


def fit(shapes: Sequence[Shape], tolerance: float) -> FloatArray:
    """(N, 4) balls that hold the shapes and stand out by at most `tolerance` metres. Spheres stay as they are."""
    given = [
        [*shape.T_parent_shape[:3, 3], shape.half[0]] for shape in shapes if shape.kind == "sphere"
    ]
    solids = [polytope(shape) for shape in shapes if shape.kind != "sphere"]
    if not solids:
        return np.array(given).reshape(-1, 4)
    tolerance -= 3 * 10.0**-_DIGITS  # for the rounding
    if (
        sum(np.prod(np.ptp(solid.corners, axis=0) / (_PITCH * tolerance) + 1) for solid in solids)
        > _MAX_CELLS
    ):
        size = max(np.ptp(solid.corners, axis=0).max() for solid in solids)
        raise InputError(
            f"{size:.3g} m is too large for so tight a fit; check the units, or raise the tolerance"
        )
    cells = cut(solids, _PITCH * tolerance)
    depth = Depth(solids, _PITCH * tolerance)
    return np.vstack([*given, _tighten(_choose(depth, cells, tolerance), depth, cells)])


def _holds(balls: FloatArray, cells: Cells) -> FloatArray:
    """(C, N) bool."""
    chunks = np.array_split(cells.points, 1 + len(cells.points) // 2000)
    inside = np.vstack(
        [
            np.packbits(cdist(p, balls[:, :3], "sqeuclidean") <= balls[:, 3] ** 2, axis=1)
            for p in chunks
        ]
    )
    return (
        np.unpackbits(
            np.bitwise_and.reduceat(inside[cells.corners], cells.first), axis=1, count=len(balls)
        )
        > 0
    )


def _choose(depth: Depth, cells: Cells, tolerance: float) -> FloatArray:
    """Few balls that hold all cells. What no candidate holds gives rise to more of them."""
    rng, balls, left = (
        np.random.default_rng(0),
        np.empty((0, 4)),
        np.ones(len(cells.first), dtype=bool),
    )
    while left.any():
        corners = rng.choice(
            cells.points[cells.corners[cells.first[left]]], min(_CANDIDATES, 100 + 4 * left.sum())
        )
        centres = np.vstack([_climb(depth, corners, tolerance, rng), corners[:100]])
        candidates = np.vstack([balls, np.column_stack([centres, depth(centres) + tolerance])])
        holds = _holds(candidates, cells)
        left[:] = ~holds.any(axis=1)
        balls = candidates[_set_cover(holds[~left], rng)]
    return balls


def _climb(depth: Depth, points: FloatArray, step: float, rng: np.random.Generator) -> FloatArray:
    """Move points deeper, some a little and some far."""
    points, depths, steps = (
        points.copy(),
        depth(points),
        step * rng.uniform(0.1, 0.8, (len(points), 1)),
    )
    for _ in range(12):
        moved = points + steps * rng.normal(size=points.shape)
        deeper = (reached := depth(moved)) > depths
        points[deeper], depths[deeper] = moved[deeper], reached[deeper]
    return points


def _set_cover(holds: FloatArray, rng: np.random.Generator) -> list[int]:
    """Few columns that leave no row without a true. Rows that few columns hold count for more."""
    rarity = 1 / holds.sum(axis=1, dtype=np.float32)
    hard = holds[np.argsort(-rarity)[:3000]].astype(np.float32)
    best: list[int] = []
    for attempt in range(8):
        weights = hard.sum(axis=1) ** -rng.uniform(0, 1.5) * rng.uniform(0.3, 1, len(hard)).astype(
            np.float32
        )
        chosen = []
        while weights.any():
            chosen.append(int((weights @ hard).argmax()))
            weights[hard[:, chosen[-1]] > 0] = 0
        rest = holds[~holds[:, chosen].any(axis=1)]
        while len(rest):
            chosen.append(int(rest.sum(axis=0).argmax()))
            rest = rest[~rest[:, chosen[-1]]]
        counts = holds[:, chosen].sum(axis=1)
        for column in chosen.copy():
            if (counts[holds[:, column]] > 1).all():
                counts -= holds[:, column]
                chosen.remove(column)
        best = chosen if attempt == 0 or len(chosen) < len(best) else best
    return best


def _tighten(balls: FloatArray, depth: Depth, cells: Cells) -> FloatArray:
    """Give each cell to the ball that it makes stand out least, and move each ball to where it stands out least."""
    rng, sizes = np.random.default_rng(0), np.diff(cells.first, append=len(cells.corners))
    centres, radii = np.round(balls[:, :3], _DIGITS), balls[:, 3].copy()
    for _ in range(4):
        reach = np.array(
            [
                np.maximum.reduceat(row[cells.corners], cells.first)
                for row in cdist(centres, cells.points)
            ]
        )
        owner = np.repeat((reach.T - depth(centres)).argmin(axis=1), sizes)
        for i in np.unique(owner):
            points = cells.points[np.unique(cells.corners[owner == i])]
            far = points[np.argsort(-np.linalg.norm(points - centres[i], axis=1))[:600]]
            centre = centres[i]
            for step in (0.2, 0.07, 0.02):
                tries = np.round(
                    np.vstack([centre, centre + step * radii[i] * rng.normal(size=(24, 3))]),
                    _DIGITS,
                )
                centre = tries[_standing_out(tries, far, depth).argmin()]
            both = np.array([centres[i], centre])
            centres[i] = both[_standing_out(both, points, depth).argmin()]
            radii[i] = np.linalg.norm(points - centres[i], axis=1).max()
        centres, radii = centres[np.unique(owner)], radii[np.unique(owner)]
    return np.column_stack([centres, np.round(radii + 0.51 * 10.0**-_DIGITS, _DIGITS)])


def _standing_out(centres: FloatArray, points: FloatArray, depth: Depth) -> FloatArray:
    """(N,) how far a ball at each centre that holds the points stands out. Infinite for a centre outside."""
    depths = depth(centres)
    return np.where(depths > -(10.0**-_DIGITS), cdist(centres, points).max(axis=1) - depths, np.inf)
