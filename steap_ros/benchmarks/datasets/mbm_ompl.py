"""OMPL's RRT-Connect and its path simplifier, on our collision kernel."""

from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import InputError
from steap_ros.planning.seeding.steering import densify

_TIME_LIMIT = 5.0  # seconds
_FINER = (
    4  # Edges are checked at every centimetre of the robot's motion, and judged at a third of that.
)


def plan_with_ompl(clearance: Clearance, ends: FloatArray) -> tuple[FloatArray, FloatArray] | None:
    """(N, n) dense joints between (2, d) ends. A path has no timing, so its (N, n) speeds are zero."""
    try:
        from ompl import base, geometric, util
    except ImportError:
        raise InputError(
            "this benchmark compares with OMPL: pip install '.[peers]' in the checkout"
        ) from None
    util.setLogLevel(util.LOG_NONE)
    robot, n = clearance.robot, clearance.robot.dof - 3

    def read(state: Any) -> FloatArray:
        return np.array([0.0, 0.0, 0.0, *state[0:n]])

    class Edges(base.MotionValidator):
        """One call of the kernel for a whole edge, as in our own search."""

        def checkMotion(self, a: Any, b: Any) -> bool:
            line = densify(np.array([read(a), read(b)]), _FINER * robot.lipschitz_bounds)
            return clearance.count_free(line, 0.0) == len(line)

    space, bounds = base.RealVectorStateSpace(n), base.RealVectorBounds(n)
    bounds.low, bounds.high = robot.lower[3:].tolist(), robot.upper[3:].tolist()
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    information, states = setup.getSpaceInformation(), [space.allocState(), space.allocState()]
    setup.setStateValidityChecker(lambda state: bool(clearance.count_free(read(state), 0.0)))
    information.setMotionValidator(Edges(information))
    for state, end in zip(states, ends, strict=True):
        state[0:n] = end[3:].tolist()
    setup.setStartAndGoalStates(*states)
    planner = geometric.RRTConnect(information)
    planner.setRange(1.0)
    setup.setPlanner(planner)
    setup.solve(_TIME_LIMIT)
    if not setup.haveExactSolutionPath():
        return None
    setup.simplifySolution()
    corners = np.array([read(state) for state in setup.getSolutionPath().getStates()])
    joints = densify(corners, 3 * _FINER * robot.lipschitz_bounds)[:, 3:]
    return joints, np.zeros_like(joints)
