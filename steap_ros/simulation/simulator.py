"""The simulated robot: velocity commands go in, and noisy measurements come out."""

import math
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.messages.readings import RangeReading
from steap_ros.messages.scene import SceneChange
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation import sensors, survey
from steap_ros.simulation.flaws.drive import Drive
from steap_ros.simulation.goal_sequence import GoalStep
from steap_ros.simulation.mounted_sensor import MountedSensor, with_depth_flaws
from steap_ros.simulation.mujoco_model import WORLD
from steap_ros.simulation.observer import Observer
from steap_ros.simulation.physics import Physics
from steap_ros.simulation.referee import Referee
from steap_ros.simulation.scenario import Scenario
from steap_ros.zones.zone import ZoneChange

TICK = 0.02  # seconds
# A held object is this much smaller on each side, so that standing on a table is no contact.
_HELD_SHRINKAGE = 0.003  # metres


class Simulator:
    """Plays a scenario. Set `command`, call `tick`, and see `odometry`, `joints` and `receive`.

    Like a real robot's driver, it keeps the last command for ever.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        self._noise = scenario.file.noise
        self._timeline = scenario.timeline
        # Separate streams, so that how often one is drawn from does not change another.
        streams = np.random.default_rng(seed).spawn(5)
        drive_rng, self._range_rng, wheel_rng, self._flaw_rng, self._encoder_rng = streams
        self.flaws = self._noise.draw_flaws(self._flaw_rng)
        self._drive = Drive(self._noise, self.flaws, scenario.robot.dof, drive_rng)
        self.time = 0.0  # seconds
        self._ticks = 0
        self.events_start = 0.0  # the time from which the scenario's events count
        self._scene_reported_until = -math.inf  # in the events' time
        self._zones_reported_until = -math.inf
        self._held: dict[str, Shape] = {}  # in the tool's frame
        self._put_down: dict[str, Shape] = {}  # in the map frame
        self._encoder_errors = self._draw_encoder_errors()

        movable = [solid.shape for solid in self._timeline.solids]
        self._physics = Physics(scenario.world, scenario.robot, scenario.start, movable)
        self._move_solids(0.0)
        self._physics.place(scenario.start)  # This brings the contacts up to date.

        self.command = np.zeros(scenario.robot.dof)  # the base's twist and the joints' speeds
        self.odometry = sensors.WheelOdometry(scenario.start[:3], wheel_rng)
        self.observer: Observer | None = None
        self._sensors = {
            sensor: MountedSensor(
                sensor,
                scenario.robot,
                self._physics,
                self._noise.n_cam,
                self.flaws,
                self._range_rng,
                *self._flaw_rng.spawn(1),
            )
            for sensor in scenario.robot.description.sensors
        }
        mount_errors = [
            (sensor.frame, self._sensors[sensor].T_nominal_sensor) for sensor in scenario.sensors
        ]
        self.referee = Referee(scenario, self._physics, mount_errors)
        self.referee.check()

    @property
    def joints(self) -> FloatArray:
        """The (dof - 3,) positions that the encoders read."""
        return self._physics.configuration[3:] + self._encoder_errors

    @property
    def is_at_rest(self) -> bool:
        """Whether the robot is told to stand, and no longer coasts."""
        return not self.command.any() and self._drive.is_at_rest

    @property
    def _event_time(self) -> float:
        """Seconds since the events began, and negative before that."""
        return self.time - self.events_start

    def tick(self, seconds: float = TICK) -> None:
        """Let some time pass, no more than a `TICK`."""
        if self.observer:
            self.observer.add_state(self.time, self._physics.configuration, self.odometry)
        velocity = self._drive.step(self.command, seconds)
        push = self._timeline.push(self._event_time)
        velocity[:3] += push
        slip = self._drive.slip + push
        self._move_solids(max(self._event_time + seconds, 0.0))
        for _ in self._physics.advance(velocity, seconds):
            self.referee.check()
        self.time = round(self.time + seconds, 9)
        self._ticks += 1
        self.odometry.update(self._physics.configuration[:3], seconds, slip=slip * seconds)
        self._encoder_errors = self._draw_encoder_errors()
        self.referee.record(self.time)

    def take_scene_change(self) -> SceneChange:
        """The known objects that have appeared or vanished since the last call."""
        start = self._scene_reported_until
        self._scene_reported_until = max(self._event_time, 0.0)
        return self._timeline.scene_change(start, self._scene_reported_until)

    def take_zone_change(self) -> ZoneChange:
        """The zones that have appeared or vanished since the last call, or since the site file."""
        start = self._zones_reported_until
        self._zones_reported_until = max(self._event_time, 0.0)
        return self._scenario.zones.change(start, self._zones_reported_until)

    def start_goal(self, stop: GoalStep) -> None:
        """Attach and detach what the goal says, and have the referee watch the way to it."""
        if stop.grasp:
            self._apply_grasp(stop.grasp)
        self.referee.set_goal(stop.goal, replace(self._scenario.robot, attached_objects=self._held))

    def is_due(self, rate: float) -> bool:
        """Whether something that happens `rate` times a second falls in this tick."""
        periods_now = int(self._ticks * TICK * rate + 1e-9)
        periods_before = int((self._ticks - 1) * TICK * rate + 1e-9)
        return periods_now > periods_before

    def has_reading(self, sensor: Sensor, max_rate: float = math.inf) -> bool:
        """Whether the sensor delivers in this tick, if it is limited to `max_rate` in Hz."""
        is_silent = self._timeline.is_silent(sensor.kind, self._event_time)
        return self.is_due(min(sensor.rate, max_rate)) and not is_silent

    def read(self, sensor: Sensor) -> RangeReading:
        """What one of the robot's sensors sees at this instant, stamped with `time`."""
        return self._observed(sensor, self._sensors[sensor].read(self.time))

    def receive(self, sensor: Sensor, max_rate: float = math.inf) -> list[RangeReading]:
        """The sensor's readings that arrive now, stamped with when they began.

        Call it at every tick. The sensor is limited to `max_rate` in Hz.
        """
        mounted = self._sensors[sensor]
        completed = []
        if mounted.sweeps:
            scans = mounted.sweep(self.time, 1 / min(sensor.rate, max_rate))
            if not self._timeline.is_silent(sensor.kind, self._event_time):
                completed = [self._observed(sensor, scan) for scan in scans]
        elif self.has_reading(sensor, max_rate):
            completed = [self.read(sensor)]
        for reading in completed:
            mounted.delivery.send(reading, self.time)
        return mounted.delivery.receive(self.time)

    def read_survey(self, T_map_camera: FloatArray) -> RangeReading:
        """A reading of the survey's camera at a (4, 4) pose, in the room without the robot."""
        camera = survey.CAMERA
        n_cam = self._noise.n_cam
        reading = sensors.read(
            self._physics, camera, T_map_camera, (WORLD,), n_cam, self._range_rng, self.time
        )
        return with_depth_flaws(camera, reading, self.flaws, self._flaw_rng)

    def _observed(self, sensor: Sensor, reading: RangeReading) -> RangeReading:
        if self.observer:
            self.observer.add_reading(sensor, reading)
        return reading

    def _draw_encoder_errors(self) -> FloatArray:
        return self._encoder_rng.normal(0, self.flaws.encoder_noise, self._scenario.robot.dof - 3)

    def _apply_grasp(self, grasp: SceneChange) -> None:
        """Move objects between the world and the hand, and rebuild the physics to match."""
        robot = self._scenario.robot
        physics = self._physics
        T_map_tool = physics.T_map_link(robot.tool)
        if grasp.detach:
            self._put_down[grasp.detach] = self._held.pop(grasp.detach).transformed(T_map_tool)
        if grasp.attach:
            shape = self._put_down.pop(
                grasp.attach, self._scenario.world.named_shapes[grasp.attach]
            )
            T_tool_map = np.linalg.inv(T_map_tool).astype(float)
            self._held[grasp.attach] = shape.transformed(T_tool_map)
        shrunk = {
            name: replace(
                shape,
                half_extents=np.maximum(
                    shape.half_extents - _HELD_SHRINKAGE, shape.half_extents / 2
                ),
            )
            for name, shape in self._held.items()
        }
        physics.set_robot(with_attached_objects(robot, shrunk, physics.configuration))
        for index, solid in enumerate(self._timeline.solids):
            shape = self._put_down.get(solid.known_as, solid.shape)
            physics.set_shape_orientation(index, shape.T_parent_shape)
        self._move_solids(max(self._event_time, 0.0))
        physics.place(physics.configuration)

    def _move_solids(self, event_time: float) -> None:
        """Put each dynamic solid where it is at that time. One in the hand is part of the robot."""
        for index, solid in enumerate(self._timeline.solids):
            if not solid.exists_at(event_time) or solid.known_as in self._held:
                position = None
            elif solid.known_as in self._put_down:
                position = self._put_down[solid.known_as].T_parent_shape[:3, 3]
            else:
                position = solid.position(event_time)
            self._physics.set_shape_position(index, position)
