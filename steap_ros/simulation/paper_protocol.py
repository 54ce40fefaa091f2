"""The paper's experiment: a fixed graph, one pose a state, no odometry, and blind motion between states."""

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
from steap_ros.simulation.results.record import Record, Trail
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import TICK, Simulator
from steap_ros.trajectory.timing import state_spacing
from steap_ros.trajectory.trajectory import Trajectory

LOOPS = {"steap": Steap, "slap": Slap, "open-loop": OpenLoop}


def first_plan(scenario: Scenario, world: Map, settings: Settings) -> batch.Plan:
    """The plan that all methods start from. Its margin allows for a blind interval on an unknown floor."""
    size, robot = scenario.file.graph, scenario.robot
    interval = (
        size.duration / (size.states - 1)
        if size.duration and size.states
        else state_spacing(robot.speed)
    )
    sigma = math.sqrt(DeadReckoning(np.zeros(3)).drift[0] * interval)
    return batch.plan(robot, world, scenario.start, scenario.goal, settings.planner, size, sigma)


class Observation(NamedTuple):
    """All that the controller learns at one state."""

    stamp: float
    T_odom_base: FloatArray  # by dead reckoning
    joints: FloatArray
    drift: FloatArray  # see DeadReckoning.drift
    pose: PoseMeasurement | None


class Controller:
    """One of the three methods, from a start that is known exactly."""

    def __init__(
        self, scenario: Scenario, world: Map, settings: Settings, method: str, plan: batch.Plan
    ) -> None:
        robot, start = scenario.robot, PoseMeasurement(0.0, scenario.start[:3], 1e-8 * np.eye(3))
        self._odometry, self._joints = History(robot.angular[:3]), History(robot.angular[3:])
        self._odometry.add(0.0, np.zeros(3))
        self._joints.add(0.0, scenario.start[3:])
        self.estimator = Estimator(
            robot, world, settings.planner, self._odometry, self._joints, start
        )
        self._loop = LOOPS[method](self.estimator, plan)
        self.step_ms: list[float] = []  # CPU time

    def step(self, seen: Observation) -> Trajectory:
        """Add the measurements, update the graph, and read the plan."""
        self._odometry.add(seen.stamp, seen.T_odom_base)
        self._joints.add(seen.stamp, seen.joints)
        began, estimator = time.process_time(), self.estimator
        estimator.odometry_model.drift = seen.drift
        if seen.pose:
            self._loop.adapt_margin(
                math.sqrt(
                    estimator.position_sigma**2 + seen.drift[0] * (seen.stamp - estimator.stamp)
                )
            )
            estimator.add_pose(seen.pose)
        self._loop.update(seen.stamp)
        plan = self._loop.plan
        self.step_ms.append(1000 * (time.process_time() - began))
        return plan


class PaperRun:
    """One run. Success is reaching the end of the last interval without contact, wherever that is."""

    def __init__(
        self, scenario: Scenario, world: Map, settings: Settings, seed: int, method: str
    ) -> None:
        self._scenario, self._world, self._settings, self._method = (
            scenario,
            world,
            settings,
            method,
        )
        self._simulator = Simulator(scenario, seed)
        self._trail = Trail(scenario, seed, self._simulator.referee)
        self._reckoning = DeadReckoning(scenario.start[:3])
        self._localizer = Localizer(scenario.robot, settings.localizer, world)
        self.observations: list[Observation] = []
        self.step_ms: list[float] = []

    def record(self, plan: batch.Plan | None = None) -> Record:
        """Run from the given first plan, or make one."""
        began, plan_ms = time.perf_counter(), []
        try:
            if plan is None:
                plan = first_plan(self._scenario, self._world, self._settings)
                plan_ms.append(1000 * (time.perf_counter() - began))
            self._drive(plan)
            claim = Outcome(Reason.FINISHED, "")
        except TaskError as error:
            claim = Outcome(error.reason, str(error))
        except np.linalg.LinAlgError as error:
            claim = Outcome(Reason.SOLVER_FAILED, f"the solver failed: {error}")
        return self._trail.record(
            claim, [plan.trajectory] if plan else [], timings(plan_ms, self.step_ms)
        )

    def _drive(self, plan: batch.Plan) -> None:
        controller = Controller(self._scenario, self._world, self._settings, self._method, plan)
        controller.estimator.on_forget, self.step_ms = self._trail.add_estimates, controller.step_ms
        trajectory = plan.trajectory
        for before, stamp in itertools.pairwise(plan.trajectory.times.tolist()):
            self._execute(trajectory, before, stamp)
            if self._simulator.referee.contact:
                break
            pose, reckoning = (
                self._measure(stamp) if self._method != "open-loop" else None,
                self._reckoning,
            )
            self.observations.append(
                Observation(
                    stamp, reckoning.T_odom_base, self._simulator.joints, reckoning.drift, pose
                )
            )
            trajectory = controller.step(self.observations[-1])
        graph = controller.estimator.graph
        self._trail.add_estimates(graph.times[: graph.now + 1], graph.states[: graph.now + 1])

    def _execute(self, trajectory: Trajectory, begin: float, end: float) -> None:
        """Send the plan's velocities, within the speed limits, and look at nothing."""
        robot, ticks = self._scenario.robot, math.ceil((end - begin) / TICK - 1e-9)
        seconds = (end - begin) / ticks
        velocities = trajectory.at(begin + seconds * (np.arange(ticks) + 0.5))[:, robot.dof :]
        for command in np.clip(velocities, -robot.speed, robot.speed):
            self._simulator.command = command
            self._simulator.tick(seconds)
            self._reckoning.drive(command[:3], seconds)

    def _measure(self, stamp: float) -> PoseMeasurement | None:
        localizer, sensor = (
            self._localizer,
            min(self._scenario.sensors, key=lambda sensor: sensor.kind != "laser"),
        )
        localizer.odometry.add(stamp, self._reckoning.T_odom_base)
        localizer.joints.add(stamp, self._simulator.joints)
        if not self.observations:  # The first reading comes after the first interval.
            localizer.set_pose(se2.compose(self._scenario.start[:3], self._reckoning.T_odom_base))
        localizer.drift = self._reckoning.drift
        try:
            pose = localizer.localize(stamp, sensor.frame, self._simulator.read(sensor).rays())
        except TaskError:
            return None
        self._reckoning.add_pose(pose)
        self._trail.add_measurement(stamp, pose.T_map_base)
        return pose
