"""Import a robot from its URDF: the steps of `steap robot`, in order."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steap_ros.errors import InputError
from steap_ros.files import validate
from steap_ros.robot.coupling import with_coupled_joints
from steap_ros.robot.importer.base_and_joints import guess_base_and_joints
from steap_ros.robot.importer.collision_matrix import (
    compute_collision_matrix,
    report_collision_matrix,
)
from steap_ros.robot.importer.hinges import limit_swing
from steap_ros.robot.importer.home_pose import choose_home
from steap_ros.robot.importer.link_roles import guess_tool_link
from steap_ros.robot.importer.sensor_guesses import (
    DEFAULT_LASER,
    DEFAULT_LASER_HEIGHT,
    default_laser_position,
    find_sensors,
)
from steap_ros.robot.importer.spheres.sphere_model import fit_link_spheres
from steap_ros.robot.importer.stated_limits import keep_stated_limits
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.loading import build_robot, joints_fingerprint
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import (
    MAX_POSES,
    MAX_SPHERE_TOLERANCE,
    MIN_SPHERE_TOLERANCE,
    OWN_POSES,
    RobotFile,
)
from steap_ros.robot.self_collision.model import LinkPair
from steap_ros.robot.travel_pose import find_travel_pose
from steap_ros.robot.urdf.packages import is_folder
from steap_ros.robot.urdf.reader import Urdf, read_urdf
from steap_ros.robot.urdf.srdf import Srdf, read_srdf
from steap_ros.robot.urdf.xml_files import parse_xml

_DEFAULT_LASER_FRAME = "steap_laser"


@dataclass(frozen=True)
class ImportedRobot:
    """A robot, whose `description` has absolute paths, and what its user should be told."""

    robot: Robot
    guesses: list[str]
    warnings: list[str]
    ignored_pairs: dict[LinkPair, str]  # the reason why each is not checked for self-collision
    named_poses: dict[str, dict[str, float]]  # the SRDF's group states


def import_robot(
    urdf: str | Path,
    srdf: str | Path | None = None,
    base: str | None = None,
    *,
    lock: Mapping[str, float] | None = None,
    plan: Sequence[str] = (),
    tool: str | None = None,
    package_path: Sequence[str | Path] = (),
    xacro_args: Mapping[str, str] | None = None,
    tolerance: float | None = None,
    skip_missing_meshes: bool = False,
) -> ImportedRobot:
    """Import a robot as `steap robot` does, without writing a file.

    The arguments are that command's flags, which docs/own-robot.md describes.
    """
    folders = [Path(folder).resolve() for folder in package_path]
    xacro_args = dict(xacro_args or {})
    _check_options(folders, tolerance)
    parsed_urdf = read_urdf(Path(urdf), folders, xacro_args)
    parsed_srdf = read_srdf(Path(srdf), parsed_urdf, xacro_args) if srdf else None
    paths = {
        "urdf": str(Path(urdf).absolute()),
        "xacro_args": xacro_args,
        "package_path": list(map(str, folders)),
    }
    importer = _Importer(parsed_urdf, parsed_srdf, paths)
    try:
        importer.check_geometry(skip_missing_meshes)
        importer.add_base_and_joints(base, lock or {}, plan)
        importer.add_tool(tool)
        importer.add_spheres(tolerance)
        ignored_pairs = importer.add_collision_matrix()
        importer.add_home()
        importer.add_sensors()
        importer.add_travel_pose()
        importer.add_named_poses()
        named_poses = parsed_srdf.group_states if parsed_srdf else {}
        return ImportedRobot(
            importer.build(), importer.guesses, importer.warnings, ignored_pairs, named_poses
        )
    except InputError as error:
        raise InputError(f"{urdf}: {error}") from None


def _check_options(package_path: Sequence[Path], tolerance: float | None) -> None:
    for folder in package_path:
        if not is_folder(folder):
            raise InputError(f"--package-path {folder}: no such folder")
    if tolerance is not None and not MIN_SPHERE_TOLERANCE <= tolerance <= MAX_SPHERE_TOLERANCE:
        raise InputError(
            f"--tolerance is {tolerance:g}, but should be "
            f"from {MIN_SPHERE_TOLERANCE:g} to {MAX_SPHERE_TOLERANCE:g} metres"
        )


class _Importer:
    """The content of a robot file as it grows. Each step needs those before it."""

    def __init__(self, urdf: Urdf, srdf: Srdf | None, content: dict[str, Any]) -> None:
        self._urdf = urdf
        self._srdf = srdf
        self._content = content
        self.guesses: list[str] = []
        self.warnings: list[str] = []

    def build(self) -> Robot:
        """The robot that the content describes so far."""
        return build_robot(validate(RobotFile, self._content, "its description"), self._urdf)

    def check_geometry(self, skip_missing_meshes: bool) -> None:
        """Refuse or warn about the parts of the robot that the planner will not know of."""
        missing = self._urdf.missing_meshes()
        self._content["missing_meshes"] = list(missing)
        lines = "".join(f"\n  {name} ({link})" for name, link in missing.items())
        if missing and not skip_missing_meshes:
            raise InputError(
                f"{len(missing)} collision meshes are not found:{lines}\n"
                "Give their packages' folder with --package-path, "
                "or go without them with --skip-missing-meshes."
            )
        if missing:
            self.warnings.append(
                f"{len(missing)} missing meshes have no spheres, "
                f"so those parts may hit things:{lines}"
            )
        elements = parse_xml(self._urdf.xml, "the URDF").findall("link[visual]")
        visible = [element.get("name", "").strip() for element in elements]
        if only_visible := [link for link in visible if not self._urdf.links[link]]:
            self.warnings.append(
                "These links have a <visual> but no <collision>, so they have no spheres: "
                f"{', '.join(only_visible)}."
            )

    def add_base_and_joints(
        self, base_type: str | None, lock: Mapping[str, float], plan: Sequence[str]
    ) -> None:
        passive = self._srdf.passive_joints if self._srdf else ()
        self._content |= guess_base_and_joints(
            self._urdf, base_type, lock, plan, passive, self.guesses
        )
        coupled = with_coupled_joints(validate(RobotFile, self._content, "its joints"), self._urdf)
        keep_stated_limits(coupled, self._content["joints"], self.guesses, self.warnings)

    def add_tool(self, tool: str | None) -> None:
        if not tool:
            end_effectors = self._srdf.end_effector_links if self._srdf else ()
            tool = guess_tool_link(self._urdf, list(self._content["joints"]), end_effectors)
            if tool:
                self.guesses.append(f"The tool is {tool} (--tool).")
        self._content["tool"] = tool

    def add_spheres(self, tolerance: float | None) -> None:
        fits, tolerance = fit_link_spheres(self._urdf, self._arm_links(), tolerance)
        self._content["spheres"] = fits
        self._content["sphere_tolerance"] = tolerance

    def _arm_links(self) -> set[str]:
        """The links that a planned joint rotates, or all links if the base is fixed."""
        if self._content["base"]["type"] == "fixed":
            return set(self._urdf.links)
        planned = [self._urdf.joints[name] for name in self._content["joints"]]
        return {
            carried.child
            for joint in planned
            if joint.kind != "prismatic"
            for carried in (joint, *self._urdf.descendant_joints(joint.child))
        }

    def add_collision_matrix(self) -> dict[LinkPair, str]:
        """Returns the reason for each pair that is ignored."""
        robot = self.build()
        matrix = compute_collision_matrix(robot, self._srdf)
        self._content["ignore_collisions"] = list(matrix.ignored)
        for pair, joint in matrix.hinges.items():
            limit_swing(self.build(), pair, joint, self._content["joints"], self.warnings)
        self._content["pairs_sampled_for"] = joints_fingerprint(robot.description, self._urdf)
        report_collision_matrix(matrix, self._srdf, self.guesses, self.warnings)
        return matrix.ignored

    def add_home(self) -> None:
        home = choose_home(self.build(), self._srdf)
        entries = self._content["joints"].values()
        for entry, position in zip(entries, home.configuration[BASE_DOF:].tolist(), strict=True):
            entry["home"] = position
        if home.state_names:
            self.guesses.append(f"Home is {' and '.join(home.state_names)}, from the SRDF.")
        elif entries:
            self.guesses.append("Home is a free pose, by search.")

    def add_sensors(self) -> None:
        """Add the sensors that the URDF suggests, and a laser if a mobile robot has none."""
        robot = self.build()
        found = find_sensors(robot)
        self._content["sensors"] = [sensor for sensor, _ in found]
        for sensor, is_from_gazebo in found:
            figures = "a guessed range and field of view"
            if is_from_gazebo:
                figures = "the URDF's figures for Gazebo"
            self.guesses.append(
                f"The simulator has a {sensor.kind} sensor in {sensor.frame}, with {figures}."
            )
        if robot.is_fixed or any(sensor.kind == "laser" for sensor, _ in found):
            return
        self._content["frames"] = {_DEFAULT_LASER_FRAME: default_laser_position(robot)}
        self._content["sensors"].insert(0, DEFAULT_LASER | {"frame": _DEFAULT_LASER_FRAME})
        self.guesses.append(
            f"No laser was found. The simulator has one, {_DEFAULT_LASER_FRAME}, "
            f"{DEFAULT_LASER_HEIGHT:g} m above the floor."
        )

    def add_travel_pose(self) -> None:
        positions = find_travel_pose(self.build())[BASE_DOF:].tolist()
        for entry, position in zip(self._content["joints"].values(), positions, strict=True):
            if not math.isnan(position):
                entry["travel"] = position
        if not all(map(math.isnan, positions)):
            self.guesses.append("The travel pose, for long drives, is a compact one, by search.")

    def add_named_poses(self) -> None:
        """Add the planned joints of the SRDF's group states, where those are within the limits."""
        robot = self.build()
        poses: dict[str, dict[str, float]] = {}
        for name, state in self._srdf.group_states.items() if self._srdf else ():
            planned = {joint: state[joint] for joint in robot.joint_names if joint in state}
            with suppress(InputError):  # `steap robot` warns of it when it tries the poses.
                robot.with_joints(robot.home, planned)
                if planned and name not in OWN_POSES and len(poses) < MAX_POSES:
                    poses[name] = planned
        self._content["poses"] = poses
