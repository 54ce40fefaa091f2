"""Weighted A* on a lattice of base poses, with a Dijkstra search in the plane as its heuristic.

Both run in slices of about a millisecond, between which they can be interrupted.
They keep out of the map's `field`, of the planar field `keep_out`, and of the `solids`.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, FloatArray, Int8Array, IntArray
from steap_ros.collision.sphere_distances import obstacle_distance
from steap_ros.compiled import kernel, leaf
from steap_ros.geometry.solids import Solids, solid_distance
from steap_ros.mapping.fields.distance_field import DistanceField, sample
from steap_ros.planning.seeding.priority_queue import Queue, pop, push, slices
from steap_ros.robot.kinematics import KinematicTree, forward_kinematics
from steap_ros.robot.spheres import CollisionSpheres

# Steps in the indices of x, y and heading.
TRANSLATIONS = np.array([(i, j, 0) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])
MOVES = np.vstack([TRANSLATIONS, (0, 0, -1), (0, 0, 1)])

_GOOD_CLEARANCE = 0.35  # metres. With this much, a metre costs a metre.
_RISKY_SHORTFALL = 0.034  # metres short of the safe clearance, at which a metre costs one more
_ARM_COLLISION_PENALTY = 25.0  # for a metre where only the arm collides, which might be moved aside
_METRES_PER_RADIAN = 0.4  # what turning costs
_HEURISTIC_WEIGHT = 1.5  # A seed need not be the shortest path.
_POSITIONS_PER_SLICE = 4000
_NODES_PER_SLICE = 400


class Lattice(NamedTuple):
    """Nodes are indexed by x, y and heading."""

    T_map_lattice: FloatArray  # (3,)
    pitch: FloatArray  # (3,) metres, metres and radians from one node to the next
    shape: IntArray  # (3,)
    start: IntArray  # (3,) a node
    goal: IntArray  # (3,) a node
    safe_clearance: float  # metres. A base that slips may touch in a gap with less.


class InscribedBall(NamedTuple):
    """A ball on the base's axis that is within the base at any heading, in metres."""

    height: float
    radius: float
    base_half_width: float  # half of the base's narrower side


class _Nodes(NamedTuple):
    """What A* knows of each node."""

    costs: Float32Array
    came_by: Int8Array  # 1 + the index of the move, or 0 if not reached
    closed: BoolArray


def cost_to_go(
    lattice: Lattice,
    field: DistanceField,
    keep_out: DistanceField,
    solids: Solids,
    penalties: Float32Array,
    ball: InscribedBall,
) -> FloatArray:
    """(nx, ny) the ball's cost from each position to the goal; inf where it has no way."""
    costs = np.full(penalties.shape, math.inf)
    i, j, _ = lattice.goal
    costs[i, j] = 0.0
    for queue in slices(i * penalties.shape[1] + j, _POSITIONS_PER_SLICE * len(TRANSLATIONS)):
        _expand_positions(queue, costs, lattice, field, keep_out, solids, penalties, ball)
    return costs


@kernel
def _expand_positions(
    queue: Queue,
    costs: FloatArray,
    lattice: Lattice,
    field: DistanceField,
    keep_out: DistanceField,
    solids: Solids,
    penalties: Float32Array,
    ball: InscribedBall,
) -> None:
    nx, ny = penalties.shape
    spacing = lattice.pitch[0]
    for _ in range(_POSITIONS_PER_SLICE):
        if not queue.size[0]:
            return
        cost, node = pop(queue)
        i, j = divmod(node, ny)
        if cost > costs[i, j]:
            continue
        x, y = _position(lattice.T_map_lattice, i * spacing, j * spacing)
        distance = min(sample(field, x, y, ball.height)[0], sample(keep_out, x, y, 0.0)[0])
        for k in range(len(solids.records)):
            distance = min(distance, solid_distance(solids.records[k], (x, y, ball.height))[0])
        if distance < ball.radius and not _is_at_an_end(lattice.start, lattice.goal, i, j):
            continue
        base_fits = distance > ball.base_half_width - spacing
        per_metre = (
            penalties[i, j]
            * _cost_per_metre(distance - ball.base_half_width, lattice.safe_clearance)
            * (1 if base_fits else _ARM_COLLISION_PENALTY)
        )
        for move in TRANSLATIONS:
            u, v = i + move[0], j + move[1]
            new_cost = cost + per_metre * spacing * math.sqrt(move[0] ** 2 + move[1] ** 2)
            if 0 <= u < nx and 0 <= v < ny and new_cost < costs[u, v]:
                costs[u, v] = new_cost
                push(queue, new_cost, u * ny + v)


def a_star(
    lattice: Lattice,
    tree: KinematicTree,
    spheres: CollisionSpheres,
    configuration: FloatArray,
    field: DistanceField,
    keep_out: DistanceField,
    solids: Solids,
    move_penalties: FloatArray,
    position_penalties: Float32Array,
    heuristic: FloatArray,
) -> FloatArray:
    """(M, 3) nodes from the goal back to the start; none if there is no way.

    The (d,) `configuration` gives the joints. Its base is overwritten.
    """
    _, ny, headings = shape = lattice.shape.tolist()
    start_node = int(np.ravel_multi_index(tuple(lattice.start), shape))
    goal_node = int(np.ravel_multi_index(tuple(lattice.goal), shape))
    count = math.prod(shape)
    # These start as zeros, so that the memory of nodes that are never reached is never touched.
    nodes = _Nodes(np.zeros(count, np.float32), np.zeros(count, np.int8), np.zeros(count, bool))
    for queue in slices(start_node, _NODES_PER_SLICE * len(MOVES)):
        _expand_nodes(
            queue,
            nodes,
            lattice,
            tree,
            spheres,
            configuration,
            field,
            keep_out,
            solids,
            move_penalties,
            position_penalties,
            heuristic,
        )
        if nodes.closed[goal_node]:
            return _trace_back(nodes.came_by, start_node, goal_node, ny, headings)
    return np.empty((0, 3))


@kernel
def _expand_nodes(
    queue: Queue,
    nodes: _Nodes,
    lattice: Lattice,
    tree: KinematicTree,
    spheres: CollisionSpheres,
    configuration: FloatArray,
    field: DistanceField,
    keep_out: DistanceField,
    solids: Solids,
    move_penalties: FloatArray,
    position_penalties: Float32Array,
    heuristic: FloatArray,
) -> None:
    costs, came_by, closed = nodes
    T_map_lattice, pitch, shape, start, goal, safe_clearance = lattice
    nx, ny, headings = shape[0], shape[1], shape[2]
    T_map_body = np.empty((len(tree.parent) + 1, 3, 4))
    turn_length = _METRES_PER_RADIAN * pitch[2]
    goal_node = (goal[0] * ny + goal[1]) * headings + goal[2]
    has_zones = keep_out.values.size > 1
    no_solids = Solids(solids.records[:0], solids.first_attached_group)

    for _ in range(_NODES_PER_SLICE):
        if closed[goal_node] or not queue.size[0]:
            return
        node = pop(queue)[1]
        if closed[node]:
            continue
        closed[node] = True
        i, j, k = _indices(node, ny, headings)
        configuration[0], configuration[1] = _position(T_map_lattice, i * pitch[0], j * pitch[1])
        configuration[2] = T_map_lattice[2] + k * pitch[2]
        forward_kinematics(tree, configuration, T_map_body)
        clearance = obstacle_distance(T_map_body, spheres, field, solids, _GOOD_CLEARANCE, False)
        if has_zones:
            clearance = obstacle_distance(
                T_map_body, spheres, keep_out, no_solids, clearance, False
            )
        if clearance >= 0:
            per_metre = position_penalties[i, j] * _cost_per_metre(clearance, safe_clearance)
        else:
            to_base = obstacle_distance(T_map_body, spheres, field, solids, 0.0, True)
            to_base = obstacle_distance(T_map_body, spheres, keep_out, no_solids, to_base, True)
            if to_base < 0 and not _is_at_an_end(start, goal, i, j):
                continue
            per_metre = position_penalties[i, j] * _ARM_COLLISION_PENALTY

        for m, move in enumerate(MOVES):
            u, v, w = i + move[0], j + move[1], (k + move[2]) % headings
            if not (0 <= u < nx and 0 <= v < ny and move_penalties[k, m] < math.inf):
                continue
            neighbour = (u * ny + v) * headings + w
            length = turn_length if move[2] else pitch[0] * math.sqrt(move[0] ** 2 + move[1] ** 2)
            cost = costs[node] + per_metre * move_penalties[k, m] * length
            if not closed[neighbour] and (came_by[neighbour] == 0 or cost < costs[neighbour]):
                costs[neighbour] = cost
                came_by[neighbour] = m + 1
                turns_left = min((w - goal[2]) % headings, (goal[2] - w) % headings)
                priority = cost + _HEURISTIC_WEIGHT * heuristic[u, v] + turns_left * turn_length
                push(queue, priority, neighbour)


@kernel
def _trace_back(
    came_by: Int8Array, start_node: int, goal_node: int, ny: int, headings: int
) -> FloatArray:
    nodes = [goal_node]
    while nodes[-1] != start_node:
        node = nodes[-1]
        move = MOVES[came_by[node] - 1]
        position = node // headings - move[0] * ny - move[1]
        nodes.append(position * headings + (node - move[2]) % headings)
    path = np.empty((len(nodes), 3))
    for n, node in enumerate(nodes):
        path[n, 0], path[n, 1], path[n, 2] = _indices(node, ny, headings)
    return path


@leaf
def _indices(node: int, ny: int, headings: int) -> tuple[int, int, int]:
    return node // headings // ny, node // headings % ny, node % headings


@leaf
def _position(T_map_lattice: FloatArray, u: float, v: float) -> tuple[float, float]:
    """The point (u, v) of the lattice's frame, in the map frame."""
    cos, sin = math.cos(T_map_lattice[2]), math.sin(T_map_lattice[2])
    return T_map_lattice[0] + cos * u - sin * v, T_map_lattice[1] + sin * u + cos * v


@leaf
def _cost_per_metre(clearance: float, safe_clearance: float) -> float:
    """It is 1 with room to spare, and rises steeply below the safe clearance."""
    nearness = 1 - min(max(clearance / _GOOD_CLEARANCE, 0.0), 1.0)
    shortfall = max(min(safe_clearance, _GOOD_CLEARANCE) - max(clearance, 0.0), 0.0)
    return 1 + 4 * nearness**2 + (shortfall / _RISKY_SHORTFALL) ** 2


@leaf
def _is_at_an_end(start: IntArray, goal: IntArray, i: int, j: int) -> bool:
    """A free start or goal may collide once it is rounded, so the nodes around them stay open."""
    is_at_start = max(abs(i - start[0]), abs(j - start[1])) <= 1
    return is_at_start or max(abs(i - goal[0]), abs(j - goal[1])) <= 1
