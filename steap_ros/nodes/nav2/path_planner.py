"""The action `compute_path_to_pose`: the base's path in a whole-body plan."""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from nav2_msgs.action import ComputePathToPose

from steap_ros.arrays import FloatArray
from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import SceneChange
from steap_ros.navigation.queries.preview import Preview
from steap_ros.nodes.common.conversions import write_header, write_path
from steap_ros.nodes.common.goal_conversions import read_base_pose
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.nav2 import results
from steap_ros.nodes.nav2.results import Server
from steap_ros.nodes.planner.stepped_action import Ending, Request, SteppedAction, Steps
from steap_ros.trajectory.trajectory import Trajectory

_SPACING = 0.05  # metres between a path's poses, at most, as on one of Nav2's usual grids
_SAMPLE_PERIOD = 0.1  # seconds, at most


class PathPlanner:
    """There is one planner, so any `planner_id` will do."""

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._core = core
        SteppedAction(node, core, ComputePathToPose, "compute_path_to_pose", self._run, _failure)

    def _run(self, request: Request) -> Steps[Ending]:
        began = time.monotonic()
        preview = yield from request.read_to_plan(partial(self._read, request.message))
        outcome = yield from request.plan(preview)
        is_start = outcome.reason is Reason.START_IN_COLLISION
        at_fault = preview.T_map_start if is_start else preview.goal.base
        is_outside = results.is_outside(self._core.navigator.inputs.world, at_fault)
        header = write_header(self._node.now(), self._node.settings.frames.map)
        poses = _base_poses(preview.trajectory) if preview.trajectory else np.empty((0, 3))
        result = results.message_with(
            ComputePathToPose.Result,
            path=write_path(header, poses),
            planning_time=results.write_duration(time.monotonic() - began),
            **results.error_of(outcome, Server.PLANNER, is_outside),
        )
        return Ending(preview.trajectory is not None, result)

    def _read(self, message: Any) -> Preview:
        start = read_base_pose(self._node, message.start) if message.use_start else None
        return Preview(Goal(read_base_pose(self._node, message.goal)), SceneChange(), start)


def _base_poses(trajectory: Trajectory) -> FloatArray:
    """(N, 3) from the start to the goal."""
    top_speed = np.linalg.norm(trajectory.velocities[:, :2], axis=1).max()
    count = 2 + math.ceil(trajectory.duration * max(top_speed / _SPACING, 1 / _SAMPLE_PERIOD))
    return trajectory.at(np.linspace(trajectory.times[0], trajectory.times[-1], count))[:, :3]


def _failure(error: InputError | TaskError) -> Any:
    fields = results.error_of_request(error, Server.PLANNER)
    return results.message_with(ComputePathToPose.Result, **fields)
