"""Build a robot from its YAML file and its URDF."""

import logging
import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from steap_ros import resources
from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import choices, read_yaml, validate
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import ClosePair, RobotFile
from steap_ros.robot.spheres import cover, gather
from steap_ros.robot.tree_builder import build_tree, motion_fingerprint
from steap_ros.robot.urdf.joints import MOVABLE, Joint
from steap_ros.robot.urdf.meshes import Mesh, fingerprint, solids
from steap_ros.robot.urdf.reader import Urdf, read_urdf


def find_robot(name: str | Path, relative_to: Path = Path()) -> Path:
    """The YAML file of a shipped robot, or the given path."""
    return resources.find("robot", name, "config/robots", relative_to)


def load_robot(name: str | Path, relative_to: Path = Path()) -> Robot:
    """Load a shipped robot by name, or a robot file by path."""
    path = find_robot(name, relative_to)
    description, folder = validate(RobotFile, read_yaml(path), path), path.parent
    urdf = read_urdf(
        folder / description.urdf,
        [folder / p for p in description.package_path],
        description.xacro_args,
    )
    try:
        robot = assemble(description, urdf)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if count := len(description.missing_meshes):
        _warn(f"{path} lacks {count} meshes. Those parts may hit things.")
    if description.pairs_sampled_for not in (
        None,
        motion_fingerprint(urdf, description.joints, description.locked),
    ):
        _warn(
            f"{path}: the joints have changed, so links that it does not check may meet; run `steap robot` again."
        )
    return robot


@cache
def _warn(message: str) -> None:
    """Once in a process."""
    logging.getLogger(__name__).warning(f"Warning: {message}")


def missing_meshes(urdf: Urdf) -> dict[str, str]:
    """Each collision mesh that is not found, and a link that has it."""
    meshes = [
        (part, link)
        for link, parts in urdf.links.items()
        for part in parts
        if isinstance(part, Mesh)
    ]
    return {mesh.name: link for mesh, link in meshes if mesh.path is None}


def assemble(description: RobotFile, urdf: Urdf) -> Robot:
    """The robot that a description makes of a URDF."""
    urdf = _with_frames(description, urdf)
    _check_names(description, urdf)
    tree, links = build_tree(urdf, description.base, list(description.joints), description.locked)
    planned = [(urdf.joints[name], extra) for name, extra in description.joints.items()]
    home = np.array([0.0, 0.0, 0.0, *(extra.home for _, extra in planned)])
    covers = {
        link: (body, _balls(description, link, urdf.links[link], T))
        for link, (body, T) in links.items()
    }
    covers = {link: (body, balls) for link, (body, balls) in covers.items() if len(balls)}
    if not any(body == 0 or description.base.type == "fixed" for body, _ in covers.values()):
        raise InputError("the URDF gives the base no <collision> geometry")
    ignored = {frozenset(pair) for pair in description.ignore_collisions}

    def may_collide(a: str, b: str) -> bool:
        bodies = {links[a][0], links[b][0]}
        adjacent = not description.spheres and any(
            body and tree.parent[body - 1] in bodies for body in bodies
        )
        return len(bodies) == 2 and not adjacent and frozenset((a, b)) not in ignored

    base = description.base
    robot = Robot(
        description,
        urdf,
        tree,
        links,
        *gather(covers, may_collide, None if description.spheres else body_poses(tree, home)),
        lower=np.array([-math.inf] * 3 + [joint.lower for joint, _ in planned]),
        upper=np.array([math.inf] * 3 + [joint.upper for joint, _ in planned]),
        speed=np.array(
            [
                *base.on_all_axes(base.speed),
                *(extra.speed or joint.speed for joint, extra in planned),
            ]
        ),
        acceleration=np.array(
            [*base.on_all_axes(base.acceleration), *(extra.acceleration for _, extra in planned)]
        ),
        angular=np.array(
            [False, False, True, *(joint.kind == "continuous" for joint, _ in planned)]
        ),
        home=home,
    )
    for pair in description.close_pairs:
        _spare(robot, pair)
    return robot


def _spare(robot: Robot, pair: ClosePair) -> None:
    first, second = (robot.link_spheres.get(link, np.arange(0)) for link in pair.links)
    for i, others in pair.unchecked.items():
        if i >= len(first) or max(others, default=0) >= len(second):
            raise InputError(
                f"close_pairs: {' or '.join(pair.links)} has fewer spheres than are numbered"
            )
        robot.spheres.checked[first[i], second[others]] = robot.spheres.checked[
            second[others], first[i]
        ] = False


def _with_frames(description: RobotFile, urdf: Urdf) -> Urdf:
    links, joints = dict(urdf.links), dict(urdf.joints)
    for link, xyz in description.frames.items():
        if link in links:
            raise InputError(f"frames: '{link}' is a link of the URDF already")
        name, T = f"{link}_frame_joint", se3.from_rpy(xyz, np.zeros(3))
        links[link], joints[name] = (
            [],
            Joint(name, "fixed", description.base.link, link, T, T[0, :3], 0, 0, 0, None),
        )
    return replace(urdf, links=links, joints=joints)


def _check_names(description: RobotFile, urdf: Urdf) -> None:
    movable = [name for name, joint in urdf.joints.items() if joint.kind in MOVABLE]
    for name in (*description.joints, *description.locked):
        if name not in movable:
            raise InputError(f"unknown joint '{name}'; {choices(name, movable)}")
    for name, value in description.locked.items():
        if name in description.joints:
            raise InputError(f"joint '{name}' is both planned and locked")
        if refusal := urdf.joints[name].refusal(value):
            raise InputError(f"joint '{name}' is locked at {refusal}")
    for name, planned in description.joints.items():
        urdf.joints[name].check_limits()
        if (planned.speed or urdf.joints[name].speed) <= 0:
            raise InputError(f"joint '{name}' has no velocity limit in the URDF; give it a speed")
        if refusal := urdf.joints[name].refusal(planned.home):
            raise InputError(f"the home of joint '{name}' is {refusal}")
    base = description.base.link
    carried = (
        [base, *(joint.child for joint in urdf.below(base))]
        if base in urdf.links
        else list(urdf.links)
    )
    pairs = [*description.ignore_collisions, *(pair.links for pair in description.close_pairs)]
    paired = [link for pair in pairs for link in pair]
    frames = [base, description.tool or base, *(sensor.frame for sensor in description.sensors)]
    for link in (*frames, *paired, *description.spheres):
        if link not in carried:
            raise InputError(f"unknown link '{link}'; {choices(link, carried)}")
    if lost := {
        name: link
        for name, link in missing_meshes(urdf).items()
        if name not in description.missing_meshes
    }:
        lines = "".join(f"\n  link {link}: the mesh {name}" for name, link in lost.items())
        raise InputError(f"these are not found; add their folder to package_path:{lines}")


def _balls(
    description: RobotFile, link: str, geometry: list[Shape | Mesh], T_body_link: FloatArray
) -> FloatArray:
    """(N, 4) in the body's frame."""
    if fit := description.spheres.get(link):
        if fit.geometry != fingerprint(geometry):
            raise InputError(
                f"link {link}: its collision geometry has changed since; run `steap robot` again"
            )
        return fit.moved(T_body_link)
    if geometry and description.spheres:
        raise InputError(
            f"link {link}: it has gained collision geometry since; run `steap robot` again"
        )
    if any(isinstance(part, Mesh) for part in geometry):
        raise InputError(
            f"link {link}: it has a mesh, but no spheres in this file; `steap robot` fits them"
        )
    covers = [
        cover(shape.moved(T_body_link), description.sphere_tolerance) for shape in solids(geometry)
    ]
    return np.vstack([np.empty((0, 4)), *covers])
