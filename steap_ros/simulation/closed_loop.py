"""Runs the four cores and the simulator in one process.

Time is simulated, so a run is repeatable and goes as fast as the machine allows.
"""

from dataclasses import replace

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import HEADROOM
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.messages.poses import Estimate, PoseMeasurement, PoseRequest
from steap_ros.messages.readings import JointStates, Odometry
from steap_ros.navigation.baselines import OpenLoopNavigator, SlapNavigator
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.state_machine import State
from steap_ros.navigation.task import Task, timings
from steap_ros.planning.backing_out import plan_backing_out
from steap_ros.planning.batch import check_endpoints
from steap_ros.settings import Settings
from steap_ros.simulation.goal_sequence import GoalStep
from steap_ros.simulation.observer import Observer, RunStatus, StatusCallback
from steap_ros.simulation.paper_protocol import PaperRun
from steap_ros.simulation.results.record import Record, RunLog, first_plans_path
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import Simulator
from steap_ros.simulation.survey import survey_bounds, survey_poses
from steap_ros.trajectory.timing import GraphSize
from steap_ros.zones.annotated_map import annotate

_TIME_LIMIT = 3600.0  # simulated seconds
_STATUS_RATE = 5.0  # Hz
_NAVIGATORS = {"steap": Navigator, "slap": SlapNavigator, "open-loop": OpenLoopNavigator}


def run(
    scenario: Scenario,
    settings: Settings,
    seed: int,
    method: str = "steap",
    protocol: str = "full",
    observer: Observer | None = None,
    on_status: StatusCallback | None = None,
) -> Record:
    """Map the room if the scenario says so, drive to its goals, and have the referee score it.

    `method` is "steap", "slap" or "open-loop". `protocol` is "full" for a `FullRun`, or "paper"
    for a `PaperRun`. Only a full run can have an `observer`.
    `on_status` is called a few times in each simulated second.
    """
    if protocol == "paper":
        if scenario.zones.all_zones:
            raise InputError(f"{scenario.path}: the paper's protocol has no zones")
        scenario = scenario.with_noise(scenario.file.noise.without_flaws())
    world = scenario.known_map()
    try:
        _check_start_and_goal(scenario, world, settings)
    except TaskError as error:
        log = RunLog(scenario, seed, Simulator(scenario, seed).referee)
        return log.finish(Outcome(error.reason, str(error)), first_plans_path([]), {})
    if scenario.file.mapping == "survey":
        if on_status:
            on_status(RunStatus(0, 0.0, "mapping the room"))
        world = surveyed_map(scenario, seed, settings.mapper.resolution)
    if protocol == "paper":
        return PaperRun(scenario, world, settings, seed, method, on_status).run_to_end()
    full_run = FullRun(scenario, world, settings, seed, method)
    full_run.simulator.observer = observer
    full_run.on_status = on_status
    return full_run.run_to_end()


def _check_start_and_goal(scenario: Scenario, world: Map, settings: Settings) -> None:
    """Raise `TaskError` if the start, or a first goal that gives every joint, is in collision."""
    robot = scenario.robot
    first = scenario.goal_steps[0]
    known_objects = scenario.world.known_shapes
    if known_objects:  # As cells of the map they would be thicker than they are.
        world = scenario.world.without_known_shapes().to_map(robot.height + HEADROOM)
    is_end_chosen_later = first.grasp or first.goal.tool is not None
    end = None if is_end_chosen_later else first.goal.configuration(robot, scenario.start)
    world = annotate(world, known_objects, scenario.zones.at(0.0))
    way_out = plan_backing_out(robot, world, scenario.start, settings.planner)
    start = way_out.trajectory.configurations[-1] if way_out else scenario.start
    check_endpoints(robot, world, start, end)


def surveyed_map(scenario: Scenario, seed: int, resolution: float) -> Map:
    """The map that results from fusing the survey's depth images at their known poses."""
    simulator = Simulator(scenario, seed)
    occupancy = OccupancyGrid.for_robot(survey_bounds(scenario), resolution, scenario.robot)
    for T_map_camera in survey_poses(scenario):
        occupancy.fuse(simulator.read_survey(T_map_camera).rays(), T_map_camera)
    return occupancy.to_map()


class FullRun:
    """A run of the product as it is shipped. Making one gives the first goal.

    Unlike a `PaperRun`, it has sensors at their own rates, wheel odometry, trajectory tracking,
    and a horizon that is extended as needed.
    """

    def __init__(
        self, scenario: Scenario, world: Map, settings: Settings, seed: int, method: str = "steap"
    ) -> None:
        if method == "open-loop":  # This baseline reacts to no sensor.
            mapper = settings.mapper.model_copy(update={"live": False})
            hardware = settings.hardware.model_copy(update={"stop_zone": False})
            settings = settings.model_copy(update={"mapper": mapper, "hardware": hardware})
        self._scenario = scenario
        self._settings = settings
        self._goal_number = 0
        self.on_status: StatusCallback | None = None
        self.simulator = Simulator(scenario, seed)
        self.graph = graph = LocalGraph(
            scenario.robot,
            world,
            settings,
            navigator_type=_NAVIGATORS[method],
            seed=seed,
            site=scenario.site,
        )
        self._log: RunLog | None = RunLog(scenario, seed, self.simulator.referee)
        self.navigator.belief.on_marginalize = self._log.add_estimates
        graph.subscribe(wiring.COMMAND, self._on_command)
        graph.subscribe(wiring.POSE, self._on_pose)
        graph.subscribe(wiring.ESTIMATE, self._on_estimate)
        graph.publish(wiring.INITIAL_POSE, PoseRequest(0.0, scenario.start[:3]))
        graph.deliver()
        graph.planner.change_scene(self.simulator.take_scene_change())
        graph.planner.change_zones(self.simulator.take_zone_change())
        self.task = self._start_task(scenario.goal_steps[0], scenario.file.graph)

    @property
    def navigator(self) -> Navigator:
        return self.graph.planner.navigator

    def run_to_end(self) -> Record:
        """Tick until the last goal has been reached, or one has failed, and the robot stands."""
        log = self._log
        tasks = [self.task]
        claim = self._finish_task()
        for stop in self._scenario.goal_steps[1:]:
            if not self.simulator.referee.evaluate(claim).success:
                break
            self.task = self._start_task(stop, GraphSize())
            tasks.append(self.task)
            claim = self._finish_task()
        assert log is not None
        if estimator := self.navigator.estimator:
            log.add_estimates(estimator.graph.times, estimator.graph.states)
        steps = [milliseconds for task in tasks for milliseconds in task.step_ms]
        planned = first_plans_path([task.first_plan for task in tasks if task.first_plan])
        return log.finish(claim, planned, timings(tasks[0].plan_ms, steps))

    def stop_recording(self) -> None:
        """Keep no history from now on, for a run without end. `run` is then not available."""
        self._log = None
        self.navigator.belief.on_marginalize = lambda times, states: None
        self.simulator.referee.stop_recording()

    def tick(self) -> None:
        """Publish the measurements, let the cores do all that is due, and let one `TICK` pass."""
        simulator = self.simulator
        graph = self.graph
        stamp = self.set_clock()
        graph.planner.change_scene(simulator.take_scene_change())
        graph.planner.change_zones(simulator.take_zone_change())
        graph.publish(wiring.ODOMETRY, Odometry(stamp, simulator.odometry.T_odom_base))
        joints = JointStates(stamp, graph.planner.robot.joint_names, simulator.joints.tolist())
        graph.publish(wiring.JOINT_STATES, joints)
        for sensor in self._scenario.sensors_lasers_first:
            for received in simulator.receive(sensor, self._settings.localizer.max_rate):
                reading = replace(received, stamp=stamp - (simulator.time - received.stamp))
                graph.publish(wiring.SCAN if reading.is_scan else wiring.DEPTH, reading)
        graph.step()
        if self.on_status and simulator.is_due(_STATUS_RATE):
            activity = graph.planner.progress() or "coming to rest"
            self.on_status(RunStatus(self._goal_number, simulator.time, activity))
        simulator.tick()

    def set_clock(self) -> float:
        """Set the cores' clock to the simulator's, and return the stamp for this tick."""
        self.graph.clock.time = self.graph.clock.steady_time = self.simulator.time
        return self.simulator.time

    def _start_task(self, stop: GoalStep, size: GraphSize) -> Task:
        """Give a goal. An object is attached or detached only when localized and at rest."""
        self._goal_number += 1
        while stop.grasp and not (self.navigator.estimator and self.navigator.inputs.is_still()):
            has_timed_out = self.simulator.time > self._settings.planner.patience
            if has_timed_out and not self.navigator.estimator:
                task = Task(stop.goal, size, State.WAITING_FOR_INPUTS, on_phase_change=lambda: None)
                task.end(Outcome(Reason.NOT_READY, "no pose has arrived"))
                return task
            self.tick()
        task = self.graph.planner.go_to(stop.goal, stop.grasp, size)
        self.simulator.start_goal(stop)
        return task

    def _finish_task(self) -> Outcome:
        """Tick until the task has ended and the robot stands. Returns the planner's outcome."""
        simulator = self.simulator
        task = self.task
        while task.outcome is None:
            if simulator.referee.contact or simulator.time > _TIME_LIMIT:
                self.navigator.end_goal(Reason.TIMEOUT, f"not there after {_TIME_LIMIT:g} s")
            self.tick()
        # An arrival is judged as soon as it is claimed, and a failure once the robot stands.
        has_arrived = task.outcome.reason is Reason.ARRIVED
        while simulator.command.any() or not (has_arrived or simulator.is_at_rest):
            self.tick()
        # If the planner had no poses, the localizer knows why.
        failure = self.graph.localizer.failure
        if failure and task.outcome.reason in (Reason.NOT_READY, Reason.INPUT_LOST):
            return Outcome(failure.reason, f"{task.outcome.message}: {failure}")
        return task.outcome

    def _on_command(self, velocity: FloatArray) -> None:
        self.simulator.command = velocity

    def _on_pose(self, pose: PoseMeasurement) -> None:
        if self._log and not self._scenario.robot.is_fixed:
            self._log.add_measurement(pose.stamp, pose.T_map_base)

    def _on_estimate(self, estimate: Estimate) -> None:
        if self._log and (task := self.navigator.task) and task.phase is Phase.MOVING:
            self._log.add_published(estimate.stamp, estimate.T_map_base, estimate.covariance)
