"""Make a robot's description from its URDF alone."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steap_ros.errors import InputError
from steap_ros.files import validate
from steap_ros.robot.importer import link_roles
from steap_ros.robot.importer.base_and_joints import lay_out
from steap_ros.robot.importer.collision_matrix import sort_pairs
from steap_ros.robot.importer.self_collision import report_pairs, set_home
from steap_ros.robot.importer.sensor_guesses import (
    LASER,
    LASER_HEIGHT,
    find_sensors,
    laser_position,
)
from steap_ros.robot.importer.sphere_model import cover_links
from steap_ros.robot.loading import assemble, missing_meshes
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import RobotFile
from steap_ros.robot.tree_builder import motion_fingerprint
from steap_ros.robot.urdf.reader import Urdf, read_urdf
from steap_ros.robot.urdf.srdf import read_srdf
from steap_ros.robot.urdf.xml_files import parse_xml


@dataclass(frozen=True)
class Imported:
    """A robot, whose `description` has absolute paths, and what its user should be told."""

    robot: Robot
    guesses: list[str]
    warnings: list[str]
    ignored: dict[tuple[str, str], str]  # why each pair of links is not checked


def describe(
    urdf: str | Path,
    srdf: str | Path | None = None,
    base: str | None = None,
    *,
    lock: Mapping[str, float] | None = None,
    plan: Sequence[str] = (),
    tool: str | None = None,
    package_path: Sequence[str | Path] = (),
    arguments: Mapping[str, str] | None = None,
    tolerance: float | None = None,
    skip_missing_meshes: bool = False,
) -> Imported:
    """What `steap robot` does, short of writing. The arguments are its flags; docs/own-robot.md describes them."""
    folders, arguments = [Path(folder).resolve() for folder in package_path], dict(arguments or {})
    if absent := [folder for folder in folders if not os.path.isdir(folder)]:  # noqa: PTH112 - Path.is_dir may raise.
        raise InputError(f"--package-path {absent[0]}: no such folder")
    if tolerance is not None and not 0.005 <= tolerance <= 0.5:
        raise InputError(f"--tolerance is {tolerance:g}, but should be from 0.005 to 0.5 metres")
    model = read_urdf(Path(urdf), folders, arguments)
    semantics = read_srdf(Path(srdf), model, arguments) if srdf else None
    guesses: list[str] = []
    content: dict[str, Any] = {"urdf": str(Path(urdf).absolute()), "xacro_args": arguments}
    content |= {
        "package_path": list(map(str, folders)),
        "missing_meshes": list(missing_meshes(model)),
    }

    def build() -> Robot:
        return assemble(validate(RobotFile, content, "its description"), model)

    try:
        warnings = _gaps_in_geometry(model, skip_missing_meshes)
        content |= lay_out(
            model, base, lock or {}, plan, semantics.passive if semantics else (), guesses
        )
        content["tool"] = tool or link_roles.tool_link(
            model, list(content["joints"]), semantics.hands if semantics else ()
        )
        if content["tool"] and not tool:
            guesses.append(f"The tool is {content['tool']} (--tool).")
        turning = [joint for joint in model.joints.values() if joint.name in content["joints"]]
        arms = {
            j.child
            for joint in turning
            if joint.kind != "prismatic"
            for j in (joint, *model.below(joint.child))
        }
        arms |= model.links.keys() if base == "fixed" else set()
        content["spheres"], content["sphere_tolerance"] = cover_links(model, arms, tolerance)
        pairs = sort_pairs(build(), semantics)
        content |= {
            "ignore_collisions": list(pairs.ignored),
            "close_pairs": [pair.spheres for pair in pairs.close],
        }
        content["pairs_sampled_for"] = motion_fingerprint(
            model, content["joints"], content["locked"]
        )
        report_pairs(pairs, semantics, guesses, warnings)
        set_home(build(), semantics, content["joints"], guesses)
        _add_sensors(build(), content, guesses)
        return Imported(build(), guesses, warnings, pairs.ignored)
    except InputError as error:
        raise InputError(f"{urdf}: {error}") from None


def _gaps_in_geometry(urdf: Urdf, skip_missing_meshes: bool) -> list[str]:
    """Warnings about the parts that the planner will not know of."""
    missing, warnings = missing_meshes(urdf), []
    lines = "".join(f"\n  {name} ({link})" for name, link in missing.items())
    if missing and not skip_missing_meshes:
        advice = "Give their packages' folder with --package-path, or go without them with --skip-missing-meshes."
        raise InputError(f"{len(missing)} collision meshes are not found:{lines}\n{advice}")
    if missing:
        warnings.append(
            f"{len(missing)} missing meshes have no spheres, so those parts may hit things:{lines}"
        )
    drawn = [
        link.get("name", "").strip()
        for link in parse_xml(urdf.xml, "the URDF").findall("link[visual]")
    ]
    if bare := [link for link in drawn if not urdf.links[link]]:
        warnings.append(
            f"These links have a <visual> but no <collision>, so they have no spheres: {', '.join(bare)}."
        )
    return warnings


def _add_sensors(robot: Robot, content: dict[str, Any], guesses: list[str]) -> None:
    found = list(find_sensors(robot))
    content["sensors"] = [sensor for sensor, _ in found]
    for sensor, described in found:
        figures = (
            "the URDF's figures for Gazebo" if described else "a guessed range and field of view"
        )
        guesses.append(
            f"The simulator has a {sensor.kind} sensor in {sensor.frame}, with {figures}."
        )
    if not (robot.is_fixed or any(sensor.kind == "laser" for sensor, _ in found)):
        content["frames"] = {"steap_laser": laser_position(robot)}
        content["sensors"].insert(0, LASER | {"frame": "steap_laser"})
        guesses.append(
            f"No laser was found. The simulator has one, steap_laser, {LASER_HEIGHT:g} m above the floor."
        )
