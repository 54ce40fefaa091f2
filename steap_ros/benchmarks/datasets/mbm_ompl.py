"""The baseline for `mbm.py`: OMPL's RRT-Connect and path simplifier, on our collision kernel."""

from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.datasets.mbm_checker import JointPath
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import InputError
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.seeding.steering import densify

_TIME_LIMIT = 5.0  # s
_MAX_EDGE_LENGTH = 1.0  # rad
# How many times finer than the default of `densify` a path is sampled. The search checks an edge
# at every centimetre of the robot's motion, and the result is checked at a third of that.
_SEARCH_OVERSAMPLING = 4
_RESULT_OVERSAMPLING = 3 * _SEARCH_OVERSAMPLING


def plan_with_ompl(clearance: Clearance, ends: FloatArray) -> JointPath | None:
    """Plan between the (2, dof) start and goal. Returns None if the time runs out.

    The path has no timing, so its speeds are zero.
    """
    try:
        from ompl import base, geometric, util
    except ImportError:
        raise InputError(
            "this benchmark compares with OMPL: pip install '.[peers]' in the checkout"
        ) from None
    util.setLogLevel(util.LOG_NONE)
    constraints = ConstraintSet(clearance)
    robot = clearance.robot
    joint_count = robot.dof - 3

    def to_configuration(state: Any) -> FloatArray:
        return np.array([0.0, 0.0, 0.0, *state[0:joint_count]])

    def is_valid(state: Any) -> bool:
        return constraints.allows(to_configuration(state)[None])

    class EdgeValidator(base.MotionValidator):
        """Checks a whole edge at once, as our own search does."""

        def checkMotion(self, start: Any, end: Any) -> bool:
            edge = np.array([to_configuration(start), to_configuration(end)])
            samples = densify(edge, _SEARCH_OVERSAMPLING * robot.lipschitz_bounds)
            return constraints.allows(samples)

    space = base.RealVectorStateSpace(joint_count)
    bounds = base.RealVectorBounds(joint_count)
    bounds.low = robot.lower[3:].tolist()
    bounds.high = robot.upper[3:].tolist()
    space.setBounds(bounds)

    setup = geometric.SimpleSetup(space)
    space_information = setup.getSpaceInformation()
    end_states = [space.allocState(), space.allocState()]
    setup.setStateValidityChecker(is_valid)
    space_information.setMotionValidator(EdgeValidator(space_information))
    for state, configuration in zip(end_states, ends, strict=True):
        state[0:joint_count] = configuration[3:].tolist()
    setup.setStartAndGoalStates(*end_states)
    planner = geometric.RRTConnect(space_information)
    planner.setRange(_MAX_EDGE_LENGTH)
    setup.setPlanner(planner)

    setup.solve(_TIME_LIMIT)
    if not setup.haveExactSolutionPath():
        return None
    setup.simplifySolution()
    waypoints = np.array([to_configuration(state) for state in setup.getSolutionPath().getStates()])
    positions = densify(waypoints, _RESULT_OVERSAMPLING * robot.lipschitz_bounds)[:, 3:]
    return JointPath(positions, speeds=np.zeros_like(positions))
