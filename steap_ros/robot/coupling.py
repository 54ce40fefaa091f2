"""Coupled joints: joints that the URDF describes apart, but that one motor moves together."""

from collections.abc import Mapping
from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.robot.robot_file import RobotFile
from steap_ros.robot.urdf.joints import Mimic
from steap_ros.robot.urdf.reader import Urdf


def with_coupled_joints(description: RobotFile, urdf: Urdf) -> Urdf:
    """The URDF in which each of the robot file's `coupled` joints mimics its leader."""
    movable = [name for name, joint in urdf.joints.items() if joint.is_movable]
    joints = dict(urdf.joints)
    for name, entry in description.coupled.items():
        if name not in movable:
            raise InputError(f"coupled: unknown joint '{name}'; {format_choices(name, movable)}")
        if name in description.joints or name in description.locked:
            raise InputError(f"coupled: joint '{name}' is also under 'joints' or 'locked'")
        if entry.follows not in description.joints:
            raise InputError(
                f"coupled: joint '{name}' follows '{entry.follows}', which is not planned; "
                f"{format_choices(entry.follows, description.joints)}"
            )
        mimic = Mimic(entry.follows, entry.multiplier, entry.offset)
        joints[name] = replace(joints[name], mimic=mimic)
    return replace(urdf, joints=joints)


def leader_range(lower: float, upper: float, mimic: Mimic) -> tuple[float, float]:
    """The lowest and the highest position of a leader that keep its follower within limits."""
    ends = [(end - mimic.offset) / mimic.multiplier for end in (lower, upper)]
    return min(ends), max(ends)


def coupling_mismatch(
    description: RobotFile, positions: Mapping[str, float], tolerance: float
) -> str | None:
    """In words, a coupled joint among `positions` that is not where its leader there puts it."""
    for name, entry in description.coupled.items():
        if name in positions and entry.follows in positions:
            expected = entry.multiplier * positions[entry.follows] + entry.offset
            if not abs(positions[name] - expected) <= tolerance:
                return (
                    f"joint '{name}' is {positions[name]:g}, but it is coupled to "
                    f"'{entry.follows}', which puts it at {expected:g}"
                )
    return None
