"""The experiment of the STEAP paper.

The graph has a fixed number of states, and there is one pose measurement at each. There is no
wheel odometry, and the robot moves open loop from one state to the next.
"""

import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.dead_reckoning import DeadReckoning
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.localization.localizer import Localizer
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.outcome import Outcome
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.navigation.baselines import OpenLoop, Slap
from steap_ros.navigation.task import timings
from steap_ros.planning import batch
from steap_ros.planning.steap import Steap
from steap_ros.settings import Settings
from steap_ros.simulation.observer import RunStatus, StatusCallback
from steap_ros.simulation.results.record import Record, RunLog, first_plans_path
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import TICK, Simulator
from steap_ros.trajectory.timing import state_spacing
from steap_ros.trajectory.trajectory import Trajectory

_METHODS = {"steap": Steap, "slap": Slap, "open-loop": OpenLoop}
_START_VARIANCE = 1e-8  # The start is known exactly.


def first_plan(scenario: Scenario, world: Map, settings: Settings) -> batch.Plan:
    """The plan that all methods start from.

    Its margin allows for the drift over one open-loop interval, before any drift has been measured.
    """
    robot = scenario.robot
    size = scenario.file.graph
    if size.duration and size.states:
        interval = size.duration / (size.states - 1)
    else:
        interval = state_spacing(robot.max_speed)
    sigma = math.sqrt(DeadReckoning(np.zeros(3)).drift[0] * interval)
    return batch.plan(robot, world, scenario.start, scenario.goal, settings.planner, size, sigma)


class Observation(NamedTuple):
    """All that the controller learns at one state."""

    stamp: float
    T_odom_base: FloatArray  # (3,) by dead reckoning
    joints: FloatArray  # (dof - 3,)
    drift: FloatArray  # (3,) as `DeadReckoning.drift`
    pose: PoseMeasurement | None  # None if localization failed or was not tried


class Controller:
    """Runs "steap", "slap" or "open-loop" on observations, from a start that is known exactly."""

    def __init__(
        self, scenario: Scenario, world: Map, settings: Settings, method: str, plan: batch.Plan
    ) -> None:
        robot = scenario.robot
        start = PoseMeasurement(0.0, scenario.start[:3], _START_VARIANCE * np.eye(3))
        self._odometry = History(robot.is_continuous[:3])
        self._odometry.add(0.0, np.zeros(3))
        self._joints = History(robot.is_continuous[3:])
        self._joints.add(0.0, scenario.start[3:])
        self.estimator = Estimator(
            robot, world, settings.planner, self._odometry, self._joints, start
        )
        self._loop = _METHODS[method](self.estimator, plan)
        self.step_ms: list[float] = []  # the CPU time of each step

    def step(self, observation: Observation) -> Trajectory:
        """Add the measurements, update the graph, and return the new plan."""
        stamp = observation.stamp
        estimator = self.estimator
        self._odometry.add(stamp, observation.T_odom_base)
        self._joints.add(stamp, observation.joints)
        began = time.process_time()
        estimator.odometry_model.drift = observation.drift
        if observation.pose:
            drift_variance = observation.drift[0] * (stamp - estimator.stamp)
            self._loop.adapt_margin(math.sqrt(estimator.position_sigma**2 + drift_variance))
            estimator.add_pose(observation.pose)
        self._loop.update(stamp)
        plan = self._loop.plan
        self.step_ms.append(1000 * (time.process_time() - began))
        return plan


class PaperRun:
    """One run. It succeeds if the last interval ends without contact, wherever the robot is."""

    def __init__(
        self,
        scenario: Scenario,
        world: Map,
        settings: Settings,
        seed: int,
        method: str,
        on_status: StatusCallback | None = None,
    ) -> None:
        self._on_status = on_status or (lambda status: None)
        self._scenario = scenario
        self._world = world
        self._settings = settings
        self._method = method
        self._simulator = Simulator(scenario, seed)
        self._log = RunLog(scenario, seed, self._simulator.referee)
        self._dead_reckoning = DeadReckoning(scenario.start[:3])
        self._localizer = Localizer(scenario.robot, settings.localizer, world)
        self.observations: list[Observation] = []
        self.step_ms: list[float] = []

    def run_to_end(self, plan: batch.Plan | None = None) -> Record:
        """Run from the given first plan, or make one, and return what happened."""
        began = time.perf_counter()
        plan_ms = []
        try:
            if plan is None:
                self._on_status(RunStatus(1, 0.0, "waiting for a plan"))
                plan = first_plan(self._scenario, self._world, self._settings)
                plan_ms.append(1000 * (time.perf_counter() - began))
            self._drive(plan)
            claim = Outcome(Reason.FINISHED, "")
        except TaskError as error:
            claim = Outcome(error.reason, str(error))
        except np.linalg.LinAlgError as error:
            claim = Outcome(Reason.SOLVER_FAILED, f"the solver failed: {error}")
        planned = first_plans_path([plan.trajectory] if plan else [])
        return self._log.finish(claim, planned, timings(plan_ms, self.step_ms))

    def _drive(self, plan: batch.Plan) -> None:
        """Move, measure and replan, once for each interval of the plan."""
        controller = Controller(self._scenario, self._world, self._settings, self._method, plan)
        controller.estimator.on_marginalize = self._log.add_estimates
        self.step_ms = controller.step_ms
        trajectory = plan.trajectory
        for start, end in itertools.pairwise(plan.trajectory.times.tolist()):
            self._on_status(RunStatus(1, start, f"moving until {plan.trajectory.duration:.1f} s"))
            self._execute(trajectory, start, end)
            if self._simulator.referee.contact:
                break
            pose = None if self._method == "open-loop" else self._measure_pose(end)
            observation = Observation(
                stamp=end,
                T_odom_base=self._dead_reckoning.T_odom_base,
                joints=self._simulator.joints,
                drift=self._dead_reckoning.drift,
                pose=pose,
            )
            self.observations.append(observation)
            trajectory = controller.step(observation)
        graph = controller.estimator.graph
        self._log.add_estimates(graph.times[: graph.now + 1], graph.states[: graph.now + 1])

    def _execute(self, trajectory: Trajectory, start: float, end: float) -> None:
        """Send the plan's velocities between two times, within the speed limits and open loop."""
        robot = self._scenario.robot
        ticks = math.ceil((end - start) / TICK - 1e-9)
        seconds = (end - start) / ticks
        midpoints = start + seconds * (np.arange(ticks) + 0.5)
        velocities = trajectory.at(midpoints)[:, robot.dof :]
        for command in np.clip(velocities, -robot.max_speed, robot.max_speed):
            self._simulator.command = command
            self._simulator.tick(seconds)
            self._dead_reckoning.integrate(command[:3], seconds)

    def _measure_pose(self, stamp: float) -> PoseMeasurement | None:
        """Localize one reading, of a laser if there is one. Returns None if that fails."""
        localizer = self._localizer
        sensor = self._scenario.sensors_lasers_first[0]
        T_odom_base = self._dead_reckoning.T_odom_base
        localizer.odometry.add(stamp, T_odom_base)
        localizer.joints.add(stamp, self._simulator.joints)
        if not self.observations:  # The first reading comes after the first interval.
            localizer.set_initial_pose(se2.compose(self._scenario.start[:3], T_odom_base))
        localizer.odometry_drift = self._dead_reckoning.drift
        try:
            pose = localizer.localize(stamp, sensor.frame, self._simulator.read(sensor).rays())
        except TaskError:
            return None
        self._dead_reckoning.add_pose(pose)
        self._log.add_measurement(stamp, pose.T_map_base)
        return pose
