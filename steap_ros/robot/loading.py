"""Build a `Robot` from its robot file and its URDF."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from steap_ros import resources
from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError, warn_once
from steap_ros.files import MAX_RADIANS, format_choices, read_yaml, validate
from steap_ros.geometry import se3
from steap_ros.robot.coupling import leader_range, with_coupled_joints
from steap_ros.robot.kinematics import BASE_DOF, KinematicTree, LinkFrame, body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.primitive_spheres import cover_primitive
from steap_ros.robot.robot_file import OWN_POSES, ClosePair, RobotFile
from steap_ros.robot.spheres import CollisionSpheres, LinkSpheres, group_spheres
from steap_ros.robot.tree_builder import build_tree, motion_fingerprint
from steap_ros.robot.unplanned.openings import with_hand_openings
from steap_ros.robot.urdf.joints import Joint
from steap_ros.robot.urdf.meshes import Geometry, Mesh, convex_shapes, geometry_fingerprint
from steap_ros.robot.urdf.reader import Urdf, read_urdf


def find_robot(name: str | Path, relative_to: Path = Path()) -> Path:
    """The robot file of a shipped robot, or else the given path."""
    return resources.find_file("robot", name, "config/robots", relative_to)


def load_robot(name: str | Path, relative_to: Path = Path()) -> Robot:
    """Load a shipped robot by name, or a robot file by path."""
    path = find_robot(name, relative_to)
    description = validate(RobotFile, read_yaml(path), path)
    package_path = [path.parent / folder for folder in description.package_path]
    urdf = read_urdf(path.parent / description.urdf, package_path, description.xacro_args)
    try:
        robot = with_hand_openings(build_robot(description, urdf))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if count := len(description.missing_meshes):
        warn_once(f"{path} lacks {count} meshes. Those parts may hit things.")
    if description.pairs_sampled_for not in (None, joints_fingerprint(description, urdf)):
        warn_once(
            f"{path}: the joints have changed, so links that it does not check may meet; "
            "run `steap robot` again."
        )
    return replace(robot, as_loaded=robot)


def joints_fingerprint(description: RobotFile, urdf: Urdf) -> str:
    """The robot file's `pairs_sampled_for`, as it would be now."""
    coupled = with_coupled_joints(description, urdf)
    return motion_fingerprint(coupled, description.joints, description.locked)


def build_robot(description: RobotFile, urdf: Urdf) -> Robot:
    """Combine a robot file with its URDF. Raises `InputError` where the two do not fit."""
    urdf = _with_extra_frames(description, with_coupled_joints(description, urdf))
    _check_joints(description, urdf)
    _check_links(description, urdf)
    _check_meshes(description, urdf)
    base = description.base
    tree, links = build_tree(urdf, base, list(description.joints), description.locked)
    joints = [urdf.joints[name] for name in description.joints]
    entries = list(description.joints.values())
    limits = [_planning_limits(description, urdf, name) for name in description.joints]
    lower, upper, speeds = np.reshape(limits, (-1, 3)).T
    home = np.append(np.zeros(BASE_DOF), np.clip([entry.home for entry in entries], lower, upper))
    accelerations = [entry.acceleration for entry in entries]
    spheres, group_links = _collision_spheres(description, urdf, tree, links, home)
    robot = Robot(
        description=description,
        urdf=urdf,
        tree=tree,
        links=links,
        spheres=spheres,
        group_links=group_links,
        lower=np.append([-math.inf] * BASE_DOF, lower),
        upper=np.append([math.inf] * BASE_DOF, upper),
        max_speed=np.array([*base.on_all_axes(base.speed), *speeds]),
        max_acceleration=np.array([*base.on_all_axes(base.acceleration), *accelerations]),
        is_continuous=np.array(
            [False, False, True, *(joint.kind == "continuous" for joint in joints)]
        ),
        home=home,
    )
    for pair in description.close_pairs:
        _disable_sphere_pairs(robot, pair)
    _check_poses(robot)
    return replace(robot, as_loaded=robot)


def _with_extra_frames(description: RobotFile, urdf: Urdf) -> Urdf:
    """The URDF with an empty link, fixed to the base, for each of the robot file's `frames`."""
    links = dict(urdf.links)
    joints = dict(urdf.joints)
    for link, xyz in description.frames.items():
        if link in links:
            raise InputError(f"frames: '{link}' is a link of the URDF already")
        name = f"{link}_frame_joint"
        T_base_frame = se3.from_rpy(xyz, np.zeros(3))
        links[link] = []
        joints[name] = Joint(
            name=name,
            kind="fixed",
            parent=description.base.link,
            child=link,
            T_parent_joint=T_base_frame,
            axis=T_base_frame[0, :3],
            lower=0,
            upper=0,
            max_speed=0,
            mimic=None,
        )
    return replace(urdf, links=links, joints=joints)


def _check_joints(description: RobotFile, urdf: Urdf) -> None:
    """Check that the planned and the locked joints exist, and that their values are in range."""
    movable = [name for name, joint in urdf.joints.items() if joint.is_movable]
    for name in (*description.joints, *description.locked):
        if name not in movable:
            raise InputError(f"unknown joint '{name}'; {format_choices(name, movable)}")
    for name, position in description.locked.items():
        if name in description.joints:
            raise InputError(f"joint '{name}' is both planned and locked")
        if violation := urdf.joints[name].limit_violation(position):
            raise InputError(f"joint '{name}' is locked at {violation}")
    for name, entry in description.joints.items():
        joint = urdf.joints[name]
        joint.check_limits_are_radians()
        if (entry.speed or joint.max_speed) <= 0:
            raise InputError(f"joint '{name}' has no velocity limit in the URDF; give it a speed")
        if not entry.speed and joint.max_speed > MAX_RADIANS:
            warn_once(
                f"joint '{name}' has a velocity limit of {joint.max_speed:g} in the URDF, which "
                "cannot be in radians or metres a second; give it a speed in the robot file"
            )
        if violation := joint.limit_violation(entry.home):
            raise InputError(f"the home of joint '{name}' is {violation}")
        if entry.travel is not None and (violation := joint.limit_violation(entry.travel)):
            raise InputError(f"the travel position of joint '{name}' is {violation}")


def _check_poses(robot: Robot) -> None:
    """Check that each named pose could be a goal."""
    for name, positions in robot.description.poses.items():
        try:
            if name in OWN_POSES:
                raise InputError(f"this name is taken: give the joints their key '{name}' instead")
            robot.with_joints(robot.home, positions)
        except InputError as error:
            raise InputError(f"poses.{name}: {error}") from None


def _planning_limits(description: RobotFile, urdf: Urdf, name: str) -> tuple[float, float, float]:
    """A planned joint's lowest position, highest position and top speed.

    They keep to the URDF, to the robot file, and to the limits of the joints coupled to it.
    """
    joint = urdf.joints[name]
    entry = description.joints[name]
    bounds = [(joint.lower, joint.upper, entry.speed or joint.max_speed)]
    if entry.limits:
        bounds.append((*entry.limits, math.inf))
    for follower in (urdf.joints[coupled] for coupled in description.coupled):
        if follower.mimic and follower.mimic.joint == name:
            speed = (follower.max_speed or math.inf) / abs(follower.mimic.multiplier)
            bounds.append((*leader_range(follower.lower, follower.upper, follower.mimic), speed))
    lowers, uppers, speeds = zip(*bounds, strict=True)
    lower, upper = max(lowers), min(uppers)
    if lower > upper:
        raise InputError(
            f"joint '{name}' has no position within all limits: the URDF's, the robot file's, "
            "and those of the joints coupled to it"
        )
    if joint.kind == "continuous" and math.isfinite(lower):
        raise InputError(f"joint '{name}' is continuous; to limit it, make it revolute in the URDF")
    return lower, upper, min(speeds)


def _check_links(description: RobotFile, urdf: Urdf) -> None:
    """Check that every link that the robot file names is the base or is carried by it."""
    base = description.base.link
    if base in urdf.links:
        valid = [base, *(joint.child for joint in urdf.descendant_joints(base))]
    else:
        valid = list(urdf.links)
    frames = [base, description.tool or base, *(sensor.frame for sensor in description.sensors)]
    pairs = [*description.ignore_collisions, *(pair.links for pair in description.close_pairs)]
    paired = [link for pair in pairs for link in pair]
    for link in (*frames, *paired, *description.spheres):
        if link not in valid:
            raise InputError(f"unknown link '{link}'; {format_choices(link, valid)}")


def _check_meshes(description: RobotFile, urdf: Urdf) -> None:
    """Check that every collision mesh is found, except those that the user chose to go without."""
    lines = "".join(
        f"\n  link {link}: the mesh {name}"
        for name, link in urdf.missing_meshes().items()
        if name not in description.missing_meshes
    )
    if lines:
        raise InputError(f"these are not found; add their folder to package_path:{lines}")


def _collision_spheres(
    description: RobotFile,
    urdf: Urdf,
    tree: KinematicTree,
    links: dict[str, LinkFrame],
    home: FloatArray,
) -> tuple[CollisionSpheres, list[str]]:
    """The robot's grouped spheres, and each group's link.

    A file from `steap robot` lists the spheres, and every pair of links that may touch. A file
    without spheres relies on two rules: adjacent bodies may touch, and so may spheres that overlap
    at home.
    """
    covers = {}
    for link, (body, T_body_link) in links.items():
        spheres_body = _link_spheres(description, link, urdf.links[link], T_body_link)
        if len(spheres_body):
            covers[link] = LinkSpheres(body, spheres_body)
    if not any(cover.body == 0 or description.base.type == "fixed" for cover in covers.values()):
        raise InputError("the URDF gives the base no <collision> geometry")
    is_imported = bool(description.spheres)
    allowed_collisions = {frozenset(pair) for pair in description.ignore_collisions}

    def is_checked(a: str, b: str) -> bool:
        bodies = {links[a].body, links[b].body}
        if len(bodies) == 1 or frozenset((a, b)) in allowed_collisions:
            return False
        return is_imported or not any(body and tree.parent[body - 1] in bodies for body in bodies)

    return group_spheres(covers, is_checked, None if is_imported else body_poses(tree, home))


def _link_spheres(
    description: RobotFile, link: str, geometry: Geometry, T_body_link: FloatArray
) -> FloatArray:
    """A link's (N, 4) spheres in its body's frame, from the robot file or from its primitives."""
    if fit := description.spheres.get(link):
        if fit.geometry != geometry_fingerprint(geometry):
            raise InputError(
                f"link {link}: its collision geometry has changed since; run `steap robot` again"
            )
        return fit.transformed(T_body_link)
    if geometry and description.spheres:
        raise InputError(
            f"link {link}: it has gained collision geometry since; run `steap robot` again"
        )
    if any(isinstance(part, Mesh) for part in geometry):
        raise InputError(
            f"link {link}: it has a mesh, but no spheres in this file; `steap robot` fits them"
        )
    tolerance = description.sphere_tolerance
    covers = [
        cover_primitive(shape.transformed(T_body_link), tolerance)
        for shape in convex_shapes(geometry)
    ]
    return np.vstack([np.empty((0, 4)), *covers])


def _disable_sphere_pairs(robot: Robot, pair: ClosePair) -> None:
    """Clear the entries of `robot.spheres.checked` that a close pair lists as unchecked."""
    first, second = (robot.link_sphere_indices.get(link, np.arange(0)) for link in pair.links)
    for i, others in pair.unchecked.items():
        if i >= len(first) or max(others, default=0) >= len(second):
            raise InputError(
                f"close_pairs: {' or '.join(pair.links)} has fewer spheres than are numbered"
            )
        robot.spheres.checked[first[i], second[others]] = False
        robot.spheres.checked[second[others], first[i]] = False
