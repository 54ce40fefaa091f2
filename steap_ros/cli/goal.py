"""`steap goal`: send a goal to a running graph, show its progress, and report how it ended."""

import math
from argparse import Namespace
from typing import Any

from steap_ros.cli.progress_line import ProgressLine, describe_progress
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.messages.outcome import Phase
from steap_ros.messages.progress import Progress
from steap_ros.nodes.standalone.interfaces import ensure_interfaces


def execute(options: Namespace) -> int:
    """The exit status is 0 if the robot has arrived, or if a plan was all that was asked for."""
    _check(options)
    joints = _parse_joints(options.joint)
    ensure_interfaces()
    from steap_ros.nodes.client.goal import run_goal
    from steap_ros.nodes.client.goal_request import GoalRequest
    from steap_ros.nodes.client.session import open_session

    request = GoalRequest(
        base=options.base or None,
        tool=options.tool,
        joints=joints,
        frame=options.frame,
        place=options.place,
        arm=options.arm,
        upright=options.upright,
        is_plan_only=options.plan_only,
    )
    with open_session(options.namespace, options.timeout) as session, ProgressLine() as line:

        def show(feedback: Any) -> None:
            fields = {name: getattr(feedback, name) for name in Progress.__annotations__}
            fields["phase"] = Phase(feedback.phase)
            line.show("goal", describe_progress(Progress(**fields)))

        result = run_goal(session, *request.action(), request.message(session), show)

    reason = Reason(result.reason)
    if reason is Reason.INVALID_GOAL:
        raise InputError(result.message)
    if reason is not (Reason.PLANNED if options.plan_only else Reason.ARRIVED):
        raise TaskError(reason, result.message)
    print(f"{reason.value}: {result.message}")
    return 0


def _check(options: Namespace) -> None:
    targets = [options.base, options.tool, options.place]
    if sum(map(bool, targets)) > 1:
        raise InputError("give only one of X Y YAW, --tool and --place")
    if not any([*targets, options.joint, options.arm]):
        raise InputError("give X Y YAW, --tool, --place, --joint or --arm")
    if len(options.base) not in (0, 2, 3):
        raise InputError("the base's goal is X Y, or X Y YAW, in metres and radians")
    if options.tool and len(options.tool) not in (3, 7):
        raise InputError("--tool is X Y Z, or X Y Z QX QY QZ QW")
    if options.frame and not (options.base or options.tool):
        raise InputError("--frame goes with X Y YAW or with --tool")
    if not all(map(math.isfinite, [*options.base, *(options.tool or ()), options.upright])):
        raise InputError("the goal holds a NaN or an infinity")
    if len(options.base) == 3 and abs(options.base[2]) > 2 * math.pi + 0.01:
        raise InputError(f"YAW is {options.base[2]:g}, which is over a turn; it is in radians")


def _parse_joints(words: list[str]) -> dict[str, float]:
    joints: dict[str, float] = {}
    for word in words:
        name, _, position = word.rpartition("=")
        try:
            value = float(position)
        except ValueError:
            value = math.nan
        if not (name and math.isfinite(value)):
            raise InputError(f"--joint {word} should be NAME=POSITION, in radians or metres")
        if name in joints:
            raise InputError(f"--joint names '{name}' twice")
        joints[name] = value
    return joints
