"""The simulated robot: commands go in, and noisy measurements come out."""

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
from steap_ros.simulation.goal_sequence import Stop
from steap_ros.simulation.mujoco_model import ARM, WORLD
from steap_ros.simulation.observer import Observer
from steap_ros.simulation.physics import Physics
from steap_ros.simulation.referee import Referee
from steap_ros.simulation.scenario import Scenario

TICK = 0.02  # seconds
_RESTING = (
    0.003  # A held object is smaller by this, in metres, so that standing on a table is no contact.
)


class Simulator:
    """Like a real driver, it keeps the last command for ever."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._noise = scenario, scenario.file.noise
        self._timeline = timeline = scenario.timeline
        # Separate streams, so that how often one is drawn from does not change another.
        self._drive_rng, self._range_rng, wheel_rng = np.random.default_rng(seed).spawn(3)
        self._physics = Physics(
            scenario.world, scenario.robot, scenario.start, [t.shape for t in timeline.things]
        )
        self.time, self._ticks = 0.0, 0
        self.events_from = 0.0  # the time at which the scenario's events begin
        self._held: dict[str, Shape] = {}  # in the tool's frame
        self._put_down: dict[str, Shape] = {}
        self._told_until = -math.inf
        self._move_things(0.0)
        self._physics.place(scenario.start)
        self._disturbance, self._next_draw = np.zeros(3), 0.0
        self.command = np.zeros(scenario.robot.dof)  # the base's twist and the joints' speeds
        self.odometry = sensors.WheelOdometry(scenario.start[:3], wheel_rng)
        self.observer: Observer | None = None
        self.referee = Referee(scenario, self._physics)
        self.referee.watch()

    @property
    def joints(self) -> FloatArray:
        """What the encoders read."""
        return self._physics.configuration[3:]

    def tick(self, seconds: float = TICK) -> None:
        """Let some time pass, no more than a `TICK`."""
        if self.observer:
            self.observer.add_state(self.time, self._physics.configuration, self.odometry)
        if self.time >= self._next_draw - seconds / 2:
            self._disturbance = self._noise.n_dyn * self._drive_rng.uniform(-1, 1, 3) * [1, 1, 0.25]
            self._next_draw += self._noise.hold
        velocity = self.command.copy()
        if velocity[:3].any():
            velocity[:3] += self._disturbance
        since = self.time - self.events_from
        push = self._timeline.push(since)
        velocity[:3] += push
        self._move_things(max(since + seconds, 0.0))
        for _ in self._physics.advance(velocity, seconds):
            self.referee.watch()
        self.time, self._ticks = round(self.time + seconds, 9), self._ticks + 1
        self.odometry.update(self._physics.configuration[:3], seconds, push * seconds)
        self.referee.record(self.time)

    def news(self) -> SceneChange:
        """The known objects that have come or gone since the last call."""
        since, self._told_until = self._told_until, max(self.time - self.events_from, 0.0)
        return self._timeline.news(since, self._told_until)

    def begin(self, stop: Stop) -> None:
        """Let things change hands, and have the referee watch the way to the next goal."""
        robot, grasp = self._scenario.robot, stop.grasp
        if grasp:
            T_map_tool = self._physics.T_map_link(robot.tool)
            if grasp.detach:
                self._put_down[grasp.detach] = self._held.pop(grasp.detach).moved(T_map_tool)
            if grasp.attach:
                shape = self._put_down.pop(grasp.attach, self._scenario.world.named[grasp.attach])
                self._held[grasp.attach] = shape.moved(np.linalg.inv(T_map_tool))
            solids = {
                name: replace(s, half=np.maximum(s.half - _RESTING, s.half / 2))
                for name, s in self._held.items()
            }
            self._physics.set_robot(
                with_attached_objects(robot, solids, self._physics.configuration)
            )
            for index, thing in enumerate(self._timeline.things):
                self._physics.turn_shape(
                    index, self._put_down.get(thing.known_as, thing.shape).T_parent_shape
                )
            self._move_things(max(self.time - self.events_from, 0.0))
            self._physics.place(self._physics.configuration)
        self.referee.expect(stop.goal, replace(robot, held=self._held))

    def is_due(self, rate: float) -> bool:
        """Whether something that happens `rate` times a second falls in this tick."""
        return int(self._ticks * TICK * rate + 1e-9) > int((self._ticks - 1) * TICK * rate + 1e-9)

    def has_reading(self, sensor: Sensor, most_rate: float = math.inf) -> bool:
        """Whether the sensor delivers in this tick."""
        silent = self._timeline.is_silent(sensor.kind, self.time - self.events_from)
        return self.is_due(min(sensor.rate, most_rate)) and not silent

    def read(self, sensor: Sensor) -> RangeReading:
        """A reading of one of the robot's sensors. It sees the arm, but not the base that houses it."""
        T_map_sensor = self._physics.T_map_link(sensor.frame)
        groups = (WORLD,) if self._scenario.robot.links[sensor.frame][0] else (WORLD, ARM)
        reading = sensors.read(
            self._physics,
            sensor,
            T_map_sensor,
            groups,
            self._noise.n_cam,
            self._range_rng,
            self.time,
        )
        if self.observer:
            self.observer.add_reading(sensor, reading)
        return reading

    def read_survey(self, T_map_camera: FloatArray) -> RangeReading:
        """A reading of the survey's camera, in the room without the robot."""
        return sensors.read(
            self._physics,
            survey.CAMERA,
            T_map_camera,
            (WORLD,),
            self._noise.n_cam,
            self._range_rng,
            self.time,
        )

    def _move_things(self, time: float) -> None:
        for index, thing in enumerate(self._timeline.things):
            there, put = (
                thing.since <= time < thing.until and thing.known_as not in self._held,
                self._put_down.get(thing.known_as),
            )
            self._physics.move_shape(
                index,
                (put.T_parent_shape[:3, 3] if put else thing.position(time)) if there else None,
            )
