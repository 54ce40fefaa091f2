"""Turn the names in a goal into numbers."""

from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.messages.goal import Goal
from steap_ros.robot.model import Robot
from steap_ros.robot.named_poses import named_pose
from steap_ros.zones.site import Site


def resolve_names(goal: Goal, robot: Robot, site: Site) -> Goal:
    """The goal with its `place` as `base`, and its `arm` in `joints`. Raises `InputError`."""
    if goal.place is not None:
        if goal.base is not None or goal.tool is not None:
            raise InputError("a goal with a place has no base and no tool")
        goal = replace(goal, base=_place(site, str(goal.place)), place=None)
    if goal.arm is not None:
        joints = named_pose(robot, str(goal.arm)) | dict(goal.joints)
        goal = replace(goal, joints=joints, arm=None)
    return goal


def _place(site: Site, name: str) -> tuple[float, float, float]:
    if name in site.places:
        return site.places[name]
    choices = format_choices(name, site.places) if site.places else "no site file names any"
    raise InputError(f"there is no place '{name}'; {choices}")
