"""A* over the base's position and heading: the global search that gets a seed round walls."""

import heapq
import math

import numpy as np
from scipy.spatial.distance import cdist

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance, map_clearance
from steap_ros.compiled import kernel, leaf
from steap_ros.geometry import se2
from steap_ros.geometry.solids import Solids, solid_distance
from steap_ros.mapping.fields.distance_field import Field, sample
from steap_ros.planning.seeding.steering import BACKWARDS
from steap_ros.robot.kinematics import KinematicTree, forward_kinematics
from steap_ros.robot.spheres import Spheres

AVOID_RADIUS = 0.7  # metres

_MAX_NODES = 30_000_000
_ROOMY = 0.35  # With this much clearance in metres, a metre costs a metre.
_ARM_IN_THE_WAY = 25.0  # what a metre costs where only the arm collides, as it might be moved aside
_GREED = 1.5  # The heuristic is inflated: a seed need not be the shortest.
_MOVES = np.array(
    [(i, j, 0) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j] + [(0, 0, -1), (0, 0, 1)]
)


def search_base(
    clearance: Clearance,
    start: FloatArray,
    goal: FloatArray,
    joints: FloatArray,
    fine: bool,
    avoid: FloatArray,
) -> FloatArray | None:
    """(M, 3) poses from near `start` to near `goal`, with continuous yaw; None if the base cannot get there.

    The path suits the arm held at `joints`, but only the base is sure to be free along it.
    It keeps away from the (K, 2) places in `avoid`, unless that is a long way round.
    """
    robot, grid = clearance.robot, clearance.world.grid
    spacing, headings = (0.04, 32) if fine else (0.1, 16)
    extent = np.array(grid.shape[:2]) * grid.resolution
    spacing = max(spacing, math.sqrt(extent.prod() * headings / _MAX_NODES))
    # The lattice runs along the grid, and has a node exactly at the start.
    T_map_grid = np.array([*grid.origin[:2], grid.yaw])
    corner = se2.between(T_map_grid, start[:3])[:2] % spacing
    T_map_lattice = se2.compose(T_map_grid, np.array([*corner, 0.0]))
    shape = np.array([*(extent // spacing + 1), headings], dtype=np.int64)
    pitch = np.array([spacing, spacing, 2 * math.pi / headings])
    ends = (
        np.rint(se2.between(T_map_lattice, np.array([start[:3], goal[:3]])) / pitch).astype(
            np.int64
        )
        % shape
    )

    field, solids = clearance.world.obstacles, clearance.solids
    base = robot.spheres.balls[robot.spheres.body[robot.spheres.owner] == 0]
    height, radius = (
        base[np.argmax(base[:, 3] - np.hypot(base[:, 0], base[:, 1]))][2],
        _inner_radius(base),
    )
    probe = (
        height,
        _filled_radius(base, height, radius, grid.planar and not len(solids.rows)),
        radius,
    )
    tolls = np.ones(shape[:2], dtype=np.float32)
    for u, v, _ in se2.between(T_map_lattice, np.column_stack([avoid, np.zeros(len(avoid))])):
        tolls[
            np.hypot(*np.ix_(np.arange(shape[0]) * spacing - u, np.arange(shape[1]) * spacing - v))
            < AVOID_RADIUS
        ] = 6
    to_goal = _flood(field, solids, T_map_lattice, spacing, tolls, ends, probe)
    if math.isinf(to_goal[ends[0, 0], ends[0, 1]]):
        return None
    configuration = np.concatenate([np.zeros(3), joints])
    body, lattice = (robot.tree, robot.spheres, configuration), (T_map_lattice, pitch, shape, ends)
    nodes = _search(
        *body,
        field,
        solids,
        *lattice,
        _move_prices(headings, robot.is_differential),
        to_goal,
        tolls,
    )
    if not len(nodes):
        return None
    poses = se2.compose(T_map_lattice, nodes[::-1] * pitch)
    poses[:, 2] = np.unwrap([start[2], *poses[:, 2]])[1:]
    return poses


def _move_prices(headings: int, differential: bool) -> FloatArray:
    """(headings, moves) factors on each move's cost. A differential drive goes only the way it faces, or back."""
    prices = np.ones((headings, len(_MOVES)))
    if differential:
        cosines = np.cos(
            np.arange(headings)[:, None] * 2 * math.pi / headings - np.arctan2(*_MOVES[:8, 1::-1].T)
        )
        prices[:, :8] = np.select([cosines > 0.999, cosines < -0.999], [1.0, BACKWARDS], math.inf)
    return prices


def _inner_radius(balls: FloatArray) -> float:
    """Half of the base's narrower side."""
    return float(
        np.minimum(
            (balls[:, :2] + balls[:, 3:]).max(axis=0), (balls[:, 3:] - balls[:, :2]).max(axis=0)
        ).min()
    )


def _filled_radius(balls: FloatArray, height: float, most: float, planar: bool) -> float:
    """Of the largest ball on the base's axis, or disc, that its spheres fill. It is within the base at any heading."""
    around, up = np.meshgrid(
        np.linspace(0, 2 * np.pi, 25)[1:], [0.0] if planar else np.linspace(-1.5, 1.5, 7)
    )
    directions = np.stack(
        [np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)], -1
    ).reshape(-1, 3)
    radii, axes = np.linspace(0, max(most, 0.0), 12), 2 if planar else 3
    points = (radii[:, None, None] * directions + [0, 0, height]).reshape(-1, 3)
    filled = (
        (cdist(points[:, :axes], balls[:, :axes]) < balls[:, 3])
        .any(axis=1)
        .reshape(len(radii), -1)
        .all(axis=1)
    )
    return (
        float(radii[max(np.cumprod(filled).sum() - 1, 0)]) - 0.02
    )  # Less what lies between the samples.


@leaf
def _position(T_map_lattice: FloatArray, u: float, v: float) -> tuple[float, float]:
    cos, sin = math.cos(T_map_lattice[2]), math.sin(T_map_lattice[2])
    return T_map_lattice[0] + cos * u - sin * v, T_map_lattice[1] + sin * u + cos * v


@leaf
def _price(clearance: float) -> float:
    """What a metre costs."""
    return 1 + 4 * (1 - min(max(clearance / _ROOMY, 0.0), 1.0)) ** 2


@leaf
def _at_an_end(ends: FloatArray, i: int, j: int) -> bool:
    """Rounded to the lattice, a free start or goal may collide. So their neighbourhoods are never shut."""
    return (
        max(abs(i - ends[0, 0]), abs(j - ends[0, 1])) <= 1
        or max(abs(i - ends[1, 0]), abs(j - ends[1, 1])) <= 1
    )


@kernel
def _flood(
    field: Field,
    solids: Solids,
    T_map_lattice: FloatArray,
    spacing: float,
    tolls: FloatArray,
    ends: FloatArray,
    probe: tuple[float, float, float],
) -> FloatArray:
    """The cost to the goal from each position for a disc: the heuristic.

    `probe` is the height and radius of a ball that is inside the base at any heading, and half the base's width.
    """
    shape = tolls.shape
    to_goal = np.full(shape, math.inf)
    to_goal[ends[1, 0], ends[1, 1]] = 0.0
    queue = [(0.0, ends[1, 0] * shape[1] + ends[1, 1])]
    while queue:
        cost, node = heapq.heappop(queue)
        i, j = divmod(node, shape[1])
        if cost > to_goal[i, j]:
            continue
        x, y = _position(T_map_lattice, i * spacing, j * spacing)
        distance = sample(field, x, y, probe[0])[0]
        for k in range(len(solids.rows)):
            distance = min(distance, solid_distance(solids.rows[k], (x, y, probe[0]))[0])
        if distance < probe[1] and not _at_an_end(ends, i, j):
            continue
        price = (
            tolls[i, j]
            * _price(distance - probe[2])
            * (1 if distance > probe[2] - spacing else _ARM_IN_THE_WAY)
        )
        for move in _MOVES[:8]:
            u, v = i + move[0], j + move[1]
            through = cost + price * spacing * math.sqrt(move[0] ** 2 + move[1] ** 2)
            if 0 <= u < shape[0] and 0 <= v < shape[1] and through < to_goal[u, v]:
                to_goal[u, v] = through
                heapq.heappush(queue, (through, u * shape[1] + v))
    return to_goal


@kernel
def _search(
    tree: KinematicTree,
    spheres: Spheres,
    configuration: FloatArray,
    field: Field,
    solids: Solids,
    T_map_lattice: FloatArray,
    pitch: FloatArray,
    shape: FloatArray,
    ends: FloatArray,
    move_prices: FloatArray,
    to_goal: FloatArray,
    tolls: FloatArray,
) -> FloatArray:
    """(M, 3) nodes from the goal back to the start; none if there is no way."""
    ny, headings = shape[1], shape[2]
    # Zeros, so that the memory of nodes that are never reached is never touched.
    costs, came_by = (
        np.zeros(shape[0] * ny * headings, np.float32),
        np.zeros(shape[0] * ny * headings, np.int8),
    )
    closed = np.zeros(len(costs), np.bool_)
    T_map_body, turn_length = np.empty((len(tree.parent) + 1, 3, 4)), 0.4 * pitch[2]
    first, last = (
        (ends[0, 0] * ny + ends[0, 1]) * headings + ends[0, 2],
        (ends[1, 0] * ny + ends[1, 1]) * headings + ends[1, 2],
    )
    queue = [(0.0, first)]
    while queue and not closed[last]:
        node = heapq.heappop(queue)[1]
        if closed[node]:
            continue
        closed[node] = True
        i, j, k = node // headings // ny, node // headings % ny, node % headings
        configuration[0], configuration[1] = _position(T_map_lattice, i * pitch[0], j * pitch[1])
        configuration[2] = T_map_lattice[2] + k * pitch[2]
        forward_kinematics(tree, configuration, T_map_body)
        clearance = map_clearance(T_map_body, spheres, field, solids, _ROOMY, False)
        shut = clearance < 0 and map_clearance(T_map_body, spheres, field, solids, 0.0, True) < 0
        if shut and not _at_an_end(ends, i, j):
            continue
        price = tolls[i, j] * (_price(clearance) if clearance >= 0 else _ARM_IN_THE_WAY)
        for m, move in enumerate(_MOVES):
            u, v, w = i + move[0], j + move[1], (k + move[2]) % headings
            if not (0 <= u < shape[0] and 0 <= v < ny and move_prices[k, m] < math.inf):
                continue
            neighbour = (u * ny + v) * headings + w
            length = turn_length if move[2] else pitch[0] * math.sqrt(move[0] ** 2 + move[1] ** 2)
            cost = costs[node] + price * move_prices[k, m] * length
            if not closed[neighbour] and (came_by[neighbour] == 0 or cost < costs[neighbour]):
                costs[neighbour], came_by[neighbour] = cost, m + 1
                turns = min((w - ends[1, 2]) % headings, (ends[1, 2] - w) % headings)
                heapq.heappush(
                    queue, (cost + _GREED * to_goal[u, v] + turns * turn_length, neighbour)
                )

    nodes = [last] if closed[last] else [0][:0]
    while nodes and nodes[-1] != first:
        node, move = nodes[-1], _MOVES[came_by[nodes[-1]] - 1]
        nodes.append(
            (node // headings - move[0] * ny - move[1]) * headings + (node - move[2]) % headings
        )
    path = np.empty((len(nodes), 3))
    for n, node in enumerate(nodes):
        path[n, 0], path[n, 1], path[n, 2] = (
            node // headings // ny,
            node // headings % ny,
            node % headings,
        )
    return path
