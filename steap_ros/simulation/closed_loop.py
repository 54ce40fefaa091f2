"""The objects of the ROS graph in one process, on simulated time: repeatable, and as fast as it can."""

from steap_ros.control.supervisor import NEEDS_NEW_PLAN, Supervisor
from steap_ros.errors import Reason, TaskError
from steap_ros.localization.localizer import Localizer, PoseMeasurement
from steap_ros.mapping.field import Map
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.mapping.occupancy import OccupancyGrid
from steap_ros.planning.baselines import OpenLoopNavigator, SlapNavigator
from steap_ros.planning.batch import check_ends
from steap_ros.planning.navigator import Navigator
from steap_ros.planning.task import Outcome, Phase
from steap_ros.robot.description import Sensor
from steap_ros.settings import Settings
from steap_ros.simulation.observer import Observer
from steap_ros.simulation.paper_protocol import PaperRun
from steap_ros.simulation.record import Record, Trail
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import TICK, Simulator
from steap_ros.simulation.survey import survey_bounds, survey_poses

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
        check_ends(scenario.robot, world, scenario.start, scenario.goal)
    except TaskError as error:
        trail = Trail(scenario, seed, Simulator(scenario, seed).referee)
        return trail.record(Outcome(error.reason, str(error)), None, {})
    if scenario.file.mapping == "survey":
        world = surveyed_map(scenario, seed, settings.mapper.resolution)
    if protocol == "paper":
        return PaperRun(scenario, world, settings, seed, method).record()
    full = FullRun(scenario, world, settings, seed, method)
    full.simulator.observer = observer
    return full.record()


def surveyed_map(scenario: Scenario, seed: int, resolution: float) -> Map:
    """Fuse the survey's depth images at their known poses."""
    simulator = Simulator(scenario, seed)
    occupancy = OccupancyGrid.for_robot(survey_bounds(scenario), resolution, scenario.robot)
    for T_map_camera in survey_poses(scenario):
        occupancy.fuse(simulator.read_survey(T_map_camera).rays(), T_map_camera)
    return occupancy.to_map()


class FullRun:
    """The product as shipped: sensors at their own rates, odometry, tracking, and a horizon that stretches."""

    def __init__(self, scenario: Scenario, world: Map, settings: Settings, seed: int, method: str = "steap") -> None:
        if method == "open-loop":  # It looks at nothing.
            mapper = settings.mapper.model_copy(update={"live": False})
            hardware = settings.hardware.model_copy(update={"stop_zone": False})
            settings = settings.model_copy(update={"mapper": mapper, "hardware": hardware})
        self._scenario, self._settings, robot = scenario, settings, scenario.robot
        self.simulator = Simulator(scenario, seed)
        self.navigator = NAVIGATORS[method](robot, settings)
        self.live = LiveMap(robot, settings) if settings.mapper.live else None
        world = self.live.load(world) if self.live else world
        self._localizer = Localizer(robot, settings.localizer, world)
        self.supervisor = Supervisor(robot, settings)
        self.trail: Trail | None = Trail(scenario, seed, self.simulator.referee)
        self._blind: TaskError | None = None

        self._localizer.set_pose(scenario.start[:3])
        self.navigator.on_forget = self.trail.add_estimates
        self.navigator.set_map(world)
        self.task = self.navigator.go_to(scenario.goal[:3], scenario.goal_joints, scenario.file.graph)

    def record(self) -> Record:
        """Tick until the task has ended and the robot stands."""
        simulator, task, trail = self.simulator, self.task, self.trail
        while task.outcome is None:
            if simulator.referee.contact or simulator.time > TIME_LIMIT:
                self.navigator.end(Reason.TIMEOUT, f"not there after {TIME_LIMIT:g} s")
            self.tick()
        self.supervisor.follow(None, simulator.time)
        while simulator.command.any():
            self.tick()
        claim = task.outcome
        if self._blind and claim.reason in (Reason.NOT_READY, Reason.INPUT_LOST):
            claim = Outcome(self._blind.reason, f"{claim.message}: {self._blind}")
        assert trail is not None
        if estimator := self.navigator.estimator:
            trail.add_estimates(estimator.graph.times, estimator.graph.states)
        return trail.record(claim, task.first_plan, task.timings())

    def stop_recording(self) -> None:
        """For a run without end, which then has no `record`."""
        self.trail, self.navigator.on_forget = None, lambda times, states: None
        self.simulator.referee.stop_recording()

    def tick(self) -> None:
        """Do all that is due, and let one `TICK` pass."""
        simulator, now = self.simulator, self.simulator.time
        self.send_state(now)
        for sensor in sorted(self._scenario.sensors, key=lambda sensor: sensor.kind != "laser"):
            if simulator.has_reading(sensor, self._settings.localizer.max_rate):
                self._sense(now, sensor)
        if simulator.is_due(self._settings.planner.rate):
            self._plan(now)
        if simulator.is_due(min(self._settings.hardware.rate, 1 / TICK)):
            simulator.command = self.supervisor.command(now)
        simulator.tick()

    def send_state(self, now: float) -> None:
        """What `odom` and `joint_states` carry."""
        T_odom_base, joints = self.simulator.odometry.T_odom_base, self.simulator.joints
        for listener in (self._localizer, self.navigator.inputs, self.live):
            if listener:
                listener.odometry.add(now, T_odom_base)
                listener.joints.add(now, joints)
        self.supervisor.add_odometry(now, T_odom_base)
        self.supervisor.add_joints(now, joints)

    def send_pose(self, pose: PoseMeasurement) -> None:
        """What `steap/pose` carries."""
        self.navigator.add_pose(pose)
        self.supervisor.add_pose(pose.stamp)
        if self.live:
            self.live.add_pose(pose.stamp)

    def _sense(self, now: float, sensor: Sensor) -> None:
        rays = self.simulator.read(sensor).rays()
        self.supervisor.add_reading(now, sensor.frame, rays)
        if sensor.kind == "laser" or self._localizer.wants_depth(now):
            try:
                pose = self._localizer.localize(now, sensor.frame, rays)
            except TaskError as error:
                self._blind = error
            else:
                self.send_pose(pose)
                if self.trail:
                    self.trail.add_measurement(now, pose.T_map_base)
        if self.live and self.live.can_place(now):
            changed = self.live.add(now, sensor.frame, rays)
            self.navigator.inputs.set_sightings(self.live.sightings)
            if changed:
                self.navigator.set_map(self.live.world, changed)

    def _plan(self, now: float) -> None:
        if (hold := self.supervisor.hold) and hold.kind in NEEDS_NEW_PLAN:
            self.navigator.hold(hold.message)
        self.supervisor.follow(self.navigator.step(now), now)
        if (estimator := self.navigator.estimator) and estimator.graph.now:
            estimate = estimator.stamp, estimator.configuration[:3], estimator.pose_covariance
            if self.live:
                self.live.set_estimate(*estimate)
            if self.trail and self.task.phase is Phase.MOVING:
                self.trail.add_published(*estimate)
