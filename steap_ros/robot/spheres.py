"""Spheres that cover the robot's collision shapes."""

import cmath
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape, shape_distance

MAX_SPHERES = 2000
_GROUP_SIZE = 12
_TOO_MANY = f"covering the robot takes over {MAX_SPHERES} spheres; check the units, or raise sphere_tolerance"


class Spheres(NamedTuple):
    """S spheres in G compact groups, so that one test of a group's bound can spare all its members."""

    balls: FloatArray  # (S, 4) centre in the body's frame, and radius, in metres
    first: FloatArray  # (G + 1,) group g holds the spheres first[g] to first[g + 1]
    bounds: FloatArray  # (G, 4) a ball around each group
    body: FloatArray  # (G,)
    pairs: FloatArray  # (P, 2) groups that may not touch each other
    checked: FloatArray  # (S, S) bool: the pairs of spheres whose overlap is a self-collision

    @property
    def owner(self) -> FloatArray:
        """(S,) each sphere's group."""
        return np.repeat(np.arange(len(self.body)), np.diff(self.first))

    def placed(self, T_map_body: FloatArray) -> FloatArray:
        """(S, 4) map-frame centres and radii, given (n + 1, 4, 4) body poses."""
        T = T_map_body[self.body[self.owner]]
        centres = np.einsum("sij,sj->si", T[:, :3, :3], self.balls[:, :3]) + T[:, :3, 3]
        return np.column_stack([centres, self.balls[:, 3]])


def cover(shape: Shape, tolerance: float) -> FloatArray:
    """(N, 4) balls in the shape's parent frame that hold all of it.

    The shape is cut into equal cells, each with the ball through its corners. The cells are small
    enough that no ball stands out of the shape by more than `tolerance` metres.
    """
    if shape.kind == "sphere":
        return np.array([[*shape.T_parent_shape[:3, 3], shape.half[0]]])
    half = shape.half
    if shape.kind == "cylinder" and half[0] < 0.95 * tolerance:
        # One row of balls. Arms work close to things, so along its length it fits four times as tightly.
        count = math.ceil(
            half[2] / math.sqrt(min(half[0] + tolerance / 4, tolerance) ** 2 - half[0] ** 2)
        )
        heights = _middles(half[2], min(count, MAX_SPHERES + 1))
        return _in_parent(shape, [(0, 0, z, math.hypot(half[0], half[2] / count)) for z in heights])
    counts = np.ones(3, dtype=int)
    while counts.prod() <= MAX_SPHERES:
        cell = half / counts
        if shape.kind == "box":
            centres = itertools.product(*map(_middles, half, counts))
            balls = [(*centre, float(np.linalg.norm(cell))) for centre in centres]
        else:
            discs = list(_discs(half[0], int(counts[0])))
            balls = [
                (x, y, z, math.hypot(r, cell[2]))
                for x, y, r in discs
                for z in _middles(half[2], counts[2])
            ]
        if all(
            shape_distance(shape.code, half, *map(float, ball[:3])) + ball[3] <= tolerance
            for ball in balls
        ):
            return _in_parent(shape, balls)
        counts[np.argmax(cell)] += 1
    raise InputError(_TOO_MANY)


def _middles(half: float, count: int) -> FloatArray:
    return (2 * np.arange(count) + 1 - count) * half / count


def _discs(radius: float, across: int) -> Iterator[tuple[float, float, float]]:
    """(x, y, radius) of discs that cover a disc, `across` of them along its diameter."""
    width = 2 * radius / across
    if across % 2:
        yield 0.0, 0.0, width / 2
    for middle in _middles(radius, across)[(across + 1) // 2 :]:
        count = math.ceil(2 * math.pi * (middle + width / 2) / width)
        corner = cmath.rect(middle + width / 2, math.pi / count)
        for angle in np.arange(count) * 2 * math.pi / count:
            yield middle * math.cos(angle), middle * math.sin(angle), abs(corner - middle)


def _in_parent(shape: Shape, balls: Sequence[tuple[float, ...]]) -> FloatArray:
    table = np.array(balls)
    return np.column_stack([se3.apply(shape.T_parent_shape, table[:, :3]), table[:, 3]])


def _split(balls: FloatArray) -> list[FloatArray]:
    if len(balls) <= _GROUP_SIZE:
        return [balls]
    order = np.argsort(balls[:, np.argmax(np.ptp(balls[:, :3], axis=0))], kind="stable")
    return _split(balls[order[: len(balls) // 2]]) + _split(balls[order[len(balls) // 2 :]])


def _bound(balls: FloatArray) -> FloatArray:
    centre = (balls[:, :3].min(axis=0) + balls[:, :3].max(axis=0)) / 2
    return np.array([*centre, (np.linalg.norm(balls[:, :3] - centre, axis=1) + balls[:, 3]).max()])


def gather(
    links: dict[str, tuple[int, FloatArray]],
    may_collide: Callable[[str, str], bool],
    T_base_body_home: FloatArray | None,
) -> tuple[Spheres, list[str]]:
    """Group each link's (body, balls). Returns the spheres, and each group's link.

    Given a home pose, two spheres that overlap in it are never a self-collision.
    """
    groups = [(link, body, part) for link, (body, balls) in links.items() for part in _split(balls)]
    names, bodies, parts = (list(column) for column in zip(*groups, strict=True))
    first = np.cumsum([0, *map(len, parts)])
    if first[-1] > MAX_SPHERES:
        raise InputError(_TOO_MANY)
    allowed = np.array([[may_collide(a, b) for b in names] for a in names])
    pairs = np.ascontiguousarray(np.argwhere(np.triu(allowed)))
    bounds = np.array([_bound(part) for part in parts])
    spheres = Spheres(np.concatenate(parts), first, bounds, np.array(bodies), pairs, np.empty(0))
    checked = allowed[np.ix_(spheres.owner, spheres.owner)]
    if T_base_body_home is not None:
        home = spheres.placed(T_base_body_home)
        checked &= (
            np.linalg.norm(home[:, None, :3] - home[:, :3], axis=2) > home[:, None, 3] + home[:, 3]
        )
    return spheres._replace(checked=checked), names
