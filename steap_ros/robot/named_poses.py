"""The arm's poses by name: `home`, `travel`, and those under `poses` in the robot file."""

import math

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import OWN_POSES
from steap_ros.robot.travel_pose import travel_pose


def pose_names(robot: Robot) -> list[str]:
    """The names that `named_pose` takes. A robot without planned joints has none."""
    return [*OWN_POSES, *robot.description.poses] if robot.joint_names else []


def named_pose(robot: Robot, name: str) -> dict[str, float]:
    """The positions of the joints that a pose sets. Raises `InputError` for an unknown name."""
    if name not in pose_names(robot):
        choices = format_choices(name, pose_names(robot))
        raise InputError(f"there is no arm pose '{name}'; {choices}")
    if name not in OWN_POSES:
        return dict(robot.description.poses[name])
    configuration = robot.home if name == "home" else travel_pose(robot)
    positions = zip(robot.joint_names, configuration[BASE_DOF:].tolist(), strict=True)
    joints = {joint: position for joint, position in positions if not math.isnan(position)}
    if not joints:
        raise InputError(
            "this robot has no travel pose; give its joints 'travel' in the robot file"
        )
    return joints
