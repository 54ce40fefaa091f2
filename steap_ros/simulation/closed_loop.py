"""The objects of the ROS graph in one process, on simulated time: repeatable, and as fast as it can."""

import numpy as np

from steap_ros.compiled import Array
from steap_ros.control.tracker import Tracker
from steap_ros.errors import Reason, TaskError
from steap_ros.localization.localizer import Localizer
from steap_ros.mapping.field import Map
from steap_ros.mapping.occupancy import OccupancyGrid
from steap_ros.planning.batch import check_ends
from steap_ros.planning.navigator import Navigator
from steap_ros.planning.task import Outcome
from steap_ros.settings import Settings
from steap_ros.simulation.record import Record, upsample
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import TICK, Simulator
from steap_ros.simulation.survey import survey_bounds, survey_poses

TIME_LIMIT = 3600.0  # simulated seconds


def run(scenario: Scenario, settings: Settings, seed: int) -> Record:
    """Map if the scenario says so, drive to its goal, and let the referee rule."""
    return _Run(scenario, settings, seed).record()


def surveyed_map(scenario: Scenario, simulator: Simulator, resolution: float) -> Map:
    """Fuse the survey's depth images at their known poses."""
    occupancy = OccupancyGrid.for_robot(survey_bounds(scenario), resolution, scenario.robot)
    for T_map_camera in survey_poses(scenario):
        occupancy.fuse(simulator.read_survey(T_map_camera).rays(), T_map_camera)
    return occupancy.to_map()


class _Run:
    def __init__(self, scenario: Scenario, settings: Settings, seed: int) -> None:
        self._scenario, self._settings, self._seed = scenario, settings, seed
        robot = scenario.robot
        self._world = scenario.known_map()
        self._simulator = Simulator(scenario, seed)
        self._simulator.referee.start_recording(0.0)
        self._localizer = Localizer(robot, settings.localizer)
        self._navigator = Navigator(robot, settings)
        self._tracker = Tracker(robot, settings.hardware)
        self._navigator.on_forget = self._keep_estimates
        self._task = self._navigator.go_to(scenario.goal[:3], scenario.goal_joints, scenario.file.graph)
        self._estimates, self._measurements = [np.empty((0, 1 + robot.dof))], [np.empty((0, 4))]
        self._blind: TaskError | None = None

    def record(self) -> Record:
        try:
            claim = self._drive()
        except TaskError as error:
            claim = Outcome(error.reason, str(error))
        if estimator := self._navigator.estimator:
            self._keep_estimates(estimator.graph.times, estimator.graph.states)
        referee, task = self._simulator.referee, self._task
        first = task.plans[0].trajectory if task.plans else None
        return Record(
            self._scenario,
            self._seed,
            referee.rule(claim),
            referee.truth,
            upsample(np.vstack(self._estimates), referee.truth[:, 0]),
            np.vstack(self._measurements),
            first.at(np.arange(0, first.duration + 0.1, 0.1))[:, :2] if first else np.empty((0, 2)),
            task.timings(),
        )

    def _drive(self) -> Outcome:
        scenario, simulator, navigator = self._scenario, self._simulator, self._navigator
        check_ends(scenario.robot, self._world, scenario.start, scenario.goal)
        if scenario.file.mapping == "survey":
            self._world = surveyed_map(scenario, simulator, self._settings.mapper.resolution)
        self._localizer.world = self._world
        self._localizer.set_pose(scenario.start[:3])
        navigator.set_map(self._world)
        while self._task.outcome is None:
            if simulator.referee.contact or simulator.time > TIME_LIMIT:
                navigator.end(Reason.TIMEOUT, f"not there after {TIME_LIMIT:g} s")
            self._tick()
        self._tracker.follow(None)
        while simulator.command.any():
            self._tick()
        outcome = self._task.outcome
        if self._blind and outcome.reason in (Reason.NOT_READY, Reason.INPUT_LOST):
            return Outcome(self._blind.reason, f"{outcome.message}: {self._blind}")
        return outcome

    def _tick(self) -> None:
        simulator, navigator, now = self._simulator, self._navigator, self._simulator.time
        for listener in (self._localizer, navigator):
            listener.odometry.add(now, simulator.odometry.T_odom_base)
            listener.joints.add(now, simulator.joints)
        self._tracker.add_odometry(now, simulator.odometry.T_odom_base)
        self._tracker.add_joints(now, simulator.joints)
        self._localize(now)
        if simulator.is_due(self._settings.planner.rate):
            self._tracker.follow(navigator.step(now))
        if simulator.is_due(min(self._settings.hardware.rate, 1 / TICK)):
            simulator.command = self._tracker.command(now)
        simulator.tick()

    def _localize(self, now: float) -> None:
        for sensor in sorted(self._scenario.sensors, key=lambda sensor: sensor.kind != "laser"):
            due = self._simulator.is_due(min(sensor.rate, self._settings.localizer.max_rate))
            if due and (sensor.kind == "laser" or self._localizer.wants_depth(now)):
                try:
                    pose = self._localizer.localize(now, sensor.frame, self._simulator.read(sensor).rays())
                except TaskError as error:
                    self._blind = error
                else:
                    self._navigator.add_pose(pose)
                    self._measurements.append(np.append(now, pose.T_map_base)[None])

    def _keep_estimates(self, times: Array, states: Array) -> None:
        self._estimates.append(np.column_stack([times, states[:, : self._scenario.robot.dof]]))
