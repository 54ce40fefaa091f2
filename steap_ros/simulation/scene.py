"""A MuJoCo model of the world and the robot, from their own shapes.

The robot is built link by link from its URDF, so MuJoCo shares no kinematics with the planner.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import mujoco
import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import WALL_HEIGHT, World
from steap_ros.robot.model import Robot

# Geom groups, by which sensors choose what they see.
WORLD, BASE, ARM = range(3)
BASE_JOINTS = ("steap/x", "steap/y", "steap/yaw")

_TILE = 24  # cells; MuJoCo skips a whole body of boxes that a ray or the robot is not near
_KINDS = {
    "box": mujoco.mjtGeom.mjGEOM_BOX,
    "cylinder": mujoco.mjtGeom.mjGEOM_CYLINDER,
    "sphere": mujoco.mjtGeom.mjGEOM_SPHERE,
}
_SLIDE, _HINGE = mujoco.mjtJoint.mjJNT_SLIDE, mujoco.mjtJoint.mjJNT_HINGE


def build_scene(world: World, robot: Robot, movable: Sequence[Shape]) -> Any:
    """The `MjModel`. Its actuators take velocities: map-frame x, y and yaw, then the robot's joints.

    The `movable` shapes, which may be the world's own, are its mocap bodies.
    """
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.memory = 16 * 2**20
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.gravity = [0, 0, 0]  # The floor carries the base, and the arm's drives its weight.
    floor = spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], group=WORLD)
    floor.contype = floor.conaffinity = 0
    for shape in world.shapes:
        if shape not in movable:
            _add_shape(spec.worldbody.add_body(), shape, WORLD)
    for shape in movable:
        body = spec.worldbody.add_body(mocap=True, **_placement(shape.T_parent_shape))
        _add_shape(body, replace(shape, T_parent_shape=np.eye(4)), WORLD)
    if world.cells:
        _add_cells(spec, world)

    base = _add_link(spec.worldbody, robot, robot.description.base.link, np.eye(4))
    for name, kind, axis in zip(BASE_JOINTS, (_SLIDE, _SLIDE, _HINGE), np.eye(3), strict=True):
        base.add_joint(name=name, type=kind, axis=axis)
    for name in (*BASE_JOINTS, *robot.joint_names):
        # Stiff drives on a large rotor inertia: velocities follow within milliseconds, whatever the load.
        spec.joint(name).armature = 100.0
        spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT).set_to_velocity(kv=2e4)
    for a, b in robot.description.ignore_collisions:
        spec.add_exclude(bodyname1=f"link/{a}", bodyname2=f"link/{b}")
    return spec.compile()


def _placement(T: Array) -> dict[str, Array]:
    return {"pos": T[:3, 3], "quat": np.roll(se3.quaternion(T), 1)}


def _add_shape(body: Any, shape: Shape, group: int) -> None:
    size = shape.half[[0, 2, 1]] if shape.kind == "cylinder" else shape.half
    geom = body.add_geom(type=_KINDS[shape.kind], size=size, group=group, **_placement(shape.T_parent_shape))
    geom.contype = int(group != WORLD)


def _add_link(parent: Any, robot: Robot, link: str, T_parent_link: Array) -> Any:
    body = parent.add_body(name=f"link/{link}", **_placement(T_parent_link))
    body.explicitinertial, body.mass, body.inertia, body.ipos = True, 0.5, [0.01] * 3, [0, 0, 0]
    for shape in robot.urdf.links[link]:
        _add_shape(body, shape, ARM if robot.links[link][0] else BASE)
    for joint in robot.urdf.joints.values():
        if joint.parent != link:
            continue
        if joint.name not in robot.description.joints:
            _add_link(body, robot, joint.child, joint.T_parent_child(joint.held_at(robot.description.locked)))
            continue
        child = _add_link(body, robot, joint.child, joint.T_parent_joint)
        made = child.add_joint(name=joint.name, type=_SLIDE if joint.kind == "prismatic" else _HINGE, axis=joint.axis)
        if joint.lower < joint.upper and joint.kind != "continuous":
            made.range = [joint.lower, joint.upper]
    return body


def _add_cells(spec: Any, world: World) -> None:
    assert world.cells is not None
    grid, occupied, _ = world.cells
    tiles: dict[tuple[int, int], Any] = defaultdict(lambda: spec.worldbody.add_body(**_placement(grid.T_map_grid)))
    for i, j, width, depth in rectangles(occupied[:, :, 0]):
        half = [width * grid.resolution / 2, depth * grid.resolution / 2, WALL_HEIGHT / 2]
        centre = [i * grid.resolution + half[0], j * grid.resolution + half[1], half[2]]
        tiles[i // _TILE, j // _TILE].add_geom(type=_KINDS["box"], size=half, pos=centre, group=WORLD, contype=0)


def rectangles(cells: Array) -> Iterator[tuple[int, int, int, int]]:
    """Cover the true cells greedily with (i, j, width, depth), none across a tile's edge."""
    left = cells.copy()
    for i, j in np.argwhere(cells).tolist():
        if left[i, j]:
            tile = left[i : (i // _TILE + 1) * _TILE, j : (j // _TILE + 1) * _TILE]
            depth = int(np.cumprod(tile[0]).sum())
            width = int(np.cumprod(tile[:, :depth].all(axis=1)).sum())
            tile[:width, :depth] = False
            yield i, j, width, depth
