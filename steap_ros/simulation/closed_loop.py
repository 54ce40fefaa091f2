"""The four cores and the simulator in one process, on simulated time: repeatable, and as fast as it can."""

from dataclasses import replace

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.errors import Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import HEADROOM
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.messages.poses import Estimate, PoseMeasurement, PoseRequest
from steap_ros.messages.readings import JointStates, Odometry
from steap_ros.navigation.baselines import OpenLoopNavigator, SlapNavigator
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.task import Task, timings
from steap_ros.planning.batch import check_ends
from steap_ros.settings import Settings
from steap_ros.simulation.goal_sequence import Stop
from steap_ros.simulation.observer import Observer
from steap_ros.simulation.paper_protocol import PaperRun
from steap_ros.simulation.results.record import Record, Trail
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import Simulator
from steap_ros.simulation.survey import survey_bounds, survey_poses
from steap_ros.trajectory.timing import GraphSize

TIME_LIMIT = 3600.0  # simulated seconds
NAVIGATORS = {"steap": Navigator, "slap": SlapNavigator, "open-loop": OpenLoopNavigator}


def run(
    scenario: Scenario,
    settings: Settings,
    seed: int,
    method: str = "steap",
    protocol: str = "full",
    observer: Observer | None = None,
) -> Record:
    """Map if the scenario says so, drive to its goal, and let the referee rule."""
    world = scenario.known_map()
    try:
        _check_ends(scenario, world)
    except TaskError as error:
        trail = Trail(scenario, seed, Simulator(scenario, seed).referee)
        return trail.record(Outcome(error.reason, str(error)), [], {})
    if scenario.file.mapping == "survey":
        world = surveyed_map(scenario, seed, settings.mapper.resolution)
    if protocol == "paper":
        return PaperRun(scenario, world, settings, seed, method).record()
    full = FullRun(scenario, world, settings, seed, method)
    full.simulator.observer = observer
    return full.record()


def _check_ends(scenario: Scenario, world: Map) -> None:
    """Raises `TaskError` if the start, or a first goal that gives every joint, is in collision."""
    robot, first, known = scenario.robot, scenario.stops[0], scenario.world.known
    if known:  # Their cells would make them thicker than they are.
        world = scenario.world.without_known().to_map(robot.height + HEADROOM)
    is_placed_later = first.grasp or first.goal.tool is not None
    end = None if is_placed_later else first.goal.configuration(robot, scenario.start)
    check_ends(robot, world.knowing(known.values()), scenario.start, end)


def surveyed_map(scenario: Scenario, seed: int, resolution: float) -> Map:
    """Fuse the survey's depth images at their known poses."""
    simulator = Simulator(scenario, seed)
    occupancy = OccupancyGrid.for_robot(survey_bounds(scenario), resolution, scenario.robot)
    for T_map_camera in survey_poses(scenario):
        occupancy.fuse(simulator.read_survey(T_map_camera).rays(), T_map_camera)
    return occupancy.to_map()


class FullRun:
    """The product as shipped: sensors at their own rates, odometry, tracking, and a horizon that stretches."""

    def __init__(
        self, scenario: Scenario, world: Map, settings: Settings, seed: int, method: str = "steap"
    ) -> None:
        if method == "open-loop":  # It looks at nothing.
            mapper = settings.mapper.model_copy(update={"live": False})
            hardware = settings.hardware.model_copy(update={"stop_zone": False})
            settings = settings.model_copy(update={"mapper": mapper, "hardware": hardware})
        self._scenario, self._settings = scenario, settings
        self.simulator = Simulator(scenario, seed)
        self.graph = graph = LocalGraph(
            scenario.robot, world, settings, navigator_type=NAVIGATORS[method], seed=seed
        )
        self.trail: Trail | None = Trail(scenario, seed, self.simulator.referee)
        self.navigator.belief.on_forget = self.trail.add_estimates
        graph.listen(wiring.COMMAND, self._obey)
        graph.listen(wiring.POSE, self._note_pose)
        graph.listen(wiring.ESTIMATE, self._note_estimate)
        graph.publish(wiring.INITIAL_POSE, PoseRequest(0.0, scenario.start[:3]))
        graph.deliver()
        graph.planner.change_scene(self.simulator.news())
        self.task = self._begin(scenario.stops[0], scenario.file.graph)

    @property
    def navigator(self) -> Navigator:
        return self.graph.planner.navigator

    def record(self) -> Record:
        """Tick until the last goal has been reached, or one has failed, and the robot stands."""
        trail, tasks = self.trail, [self.task]
        claim = self._finish()
        for stop in self._scenario.stops[1:]:
            if not self.simulator.referee.rule(claim).success:
                break
            self.task = self._begin(stop, GraphSize())
            tasks.append(self.task)
            claim = self._finish()
        assert trail is not None
        if estimator := self.navigator.estimator:
            trail.add_estimates(estimator.graph.times, estimator.graph.states)
        steps = [milliseconds for task in tasks for milliseconds in task.step_ms]
        return trail.record(
            claim,
            [task.first_plan for task in tasks if task.first_plan],
            timings(tasks[0].plan_ms, steps),
        )

    def stop_recording(self) -> None:
        """For a run without end, which then has no `record`."""
        self.trail, self.navigator.belief.on_forget = None, lambda times, states: None
        self.simulator.referee.stop_recording()

    def tick(self) -> None:
        """Do all that is due, and let one `TICK` pass."""
        simulator, graph = self.simulator, self.graph
        stamp = self.set_clock()
        graph.planner.change_scene(simulator.news())
        graph.publish(wiring.ODOMETRY, Odometry(stamp, simulator.odometry.T_odom_base))
        graph.publish(
            wiring.JOINT_STATES,
            JointStates(stamp, graph.planner.robot.joint_names, simulator.joints.tolist()),
        )
        for sensor in sorted(self._scenario.sensors, key=lambda sensor: sensor.kind != "laser"):
            if simulator.has_reading(sensor, self._settings.localizer.max_rate):
                topic = wiring.SCAN if sensor.kind == "laser" else wiring.DEPTH
                graph.publish(topic, replace(simulator.read(sensor), stamp=stamp))
        graph.step()
        simulator.tick()

    def set_clock(self) -> float:
        """Bring the cores' clock up to the simulator's. Returns the stamp for this tick's measurements."""
        self.graph.clock.time = self.graph.clock.steady_time = self.simulator.time
        return self.simulator.time

    def _begin(self, stop: Stop, size: GraphSize) -> Task:
        while stop.grasp and not (self.navigator.estimator and self.navigator.inputs.is_still()):
            if (
                self.simulator.time > self._settings.planner.patience
                and not self.navigator.estimator
            ):
                return Task(
                    stop.goal, size, [], outcome=Outcome(Reason.NOT_READY, "no pose has arrived")
                )
            self.tick()
        task = self.graph.planner.go_to(stop.goal, stop.grasp, size)
        self.simulator.begin(stop)
        return task

    def _finish(self) -> Outcome:
        simulator, task = self.simulator, self.task
        while task.outcome is None:
            if simulator.referee.contact or simulator.time > TIME_LIMIT:
                self.navigator.end(Reason.TIMEOUT, f"not there after {TIME_LIMIT:g} s")
            self.tick()
        while simulator.command.any():
            self.tick()
        if (blind := self.graph.localizer.failure) and task.outcome.reason in (
            Reason.NOT_READY,
            Reason.INPUT_LOST,
        ):
            return Outcome(blind.reason, f"{task.outcome.message}: {blind}")
        return task.outcome

    def _obey(self, velocity: FloatArray) -> None:
        self.simulator.command = velocity

    def _note_pose(self, pose: PoseMeasurement) -> None:
        if self.trail and not self._scenario.robot.is_fixed:
            self.trail.add_measurement(pose.stamp, pose.T_map_base)

    def _note_estimate(self, estimate: Estimate) -> None:
        if self.trail and (task := self.navigator.task) and task.phase is Phase.MOVING:
            self.trail.add_published(estimate.stamp, estimate.T_map_base, estimate.covariance)
