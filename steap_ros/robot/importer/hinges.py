"""Keep a link from swinging into its parent, where the two overlap at their joint anyway.

Such a pair cannot be checked while the robot moves. But one joint decides whether they meet
elsewhere, so that joint's limits can rule it out.
"""

from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.surface_samples import sample_surface
from steap_ros.robot.importer.spheres.convex_cells import enclosing_polytope
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.model import LinkPair
from steap_ros.robot.urdf.joints import Joint
from steap_ros.robot.urdf.meshes import convex_shapes, surface_triangles

HINGE_RADIUS = 0.12  # metres around a joint's axis, within which its two links are made to meet
_STEP = 0.03  # radians between the positions that are tried
_MAX_POINTS = 1000  # of a link's surface
_MIN_DEPTH = 0.003  # metres
_SURE_DEPTH = 0.02  # metres. Less than this may be only a hull that bridges a hollow.


def limit_swing(
    robot: Robot, pair: LinkPair, joint: Joint, entries: dict[str, Any], warnings: list[str]
) -> None:
    """Narrow the `limits` in `entries`, if two neighbours meet away from their turning joint."""
    leader = robot.resolve_mimic(joint.name).joint
    index = BASE_DOF + robot.joint_names.index(leader)
    low, high = (ends[index] for ends in robot.joint_ranges)
    positions = np.union1d(np.append(np.arange(low, high, _STEP), high), robot.home[index])
    poses = np.tile(robot.home, (len(positions), 1))
    poses[:, index] = positions
    depths = np.maximum(*(_depths(robot, poses, joint, *links) for links in (pair, pair[::-1])))
    meet = depths > _MIN_DEPTH
    home = int(positions.searchsorted(robot.home[index]))
    # If they meet in the URDF's own pose, that is their design.
    if meet[home] or depths.max() < _SURE_DEPTH:
        return
    cause = f"{pair[1]} would swing into {pair[0]}"
    if robot.is_continuous[index]:
        warnings.append(f"{cause}, and that is not checked. Make {leader} revolute, with limits.")
        return
    blocked = np.flatnonzero(meet)
    lower = positions[blocked[blocked < home].max(initial=-1) + 1]
    upper = positions[blocked[blocked > home].min(initial=len(positions)) - 1]
    entries[leader]["limits"] = (round(float(lower), 4), round(float(upper), 4))
    warnings.append(f"{leader} keeps within {lower:.3g} to {upper:.3g}, beyond which {cause}.")


def _depths(robot: Robot, poses: FloatArray, joint: Joint, link: str, other: str) -> FloatArray:
    """(N,) the metres that a link is inside another one, far from their joint, in N poses."""
    points_link = sample_surface(surface_triangles(convex_shapes(robot.urdf.links[link])))
    points_link = points_link[:: 1 + len(points_link) // _MAX_POINTS]
    T_map_joint = robot.T_map_link(joint.child, robot.home)
    levers = se3.apply(robot.T_map_link(link, robot.home), points_link) - T_map_joint[:3, 3]
    from_axis = np.linalg.norm(np.cross(levers, T_map_joint[:3, :3] @ joint.axis), axis=1)
    points_link = points_link[from_axis > HINGE_RADIUS]
    depths = np.zeros(len(poses))
    if not len(points_link):
        return depths
    solids = list(map(enclosing_polytope, convex_shapes(robot.urdf.links[other])))
    for i, pose in enumerate(poses):
        T_other_link = np.linalg.inv(robot.T_map_link(other, pose)) @ robot.T_map_link(link, pose)
        points_other = se3.apply(T_other_link, points_link)
        depths[i] = max(solid.depth(points_other).max() for solid in solids)
    return depths
