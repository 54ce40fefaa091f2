"""The built-in simulator, behind the topics of a real robot."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from rosgraph_msgs.msg import Clock

from steap_ros.errors import InputError
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.lockstep.coordinator import Coordinator
from steap_ros.nodes.common.node import ERROR, OK, WARN, SteapNode
from steap_ros.nodes.sim.scenario_runner import ScenarioRunner
from steap_ros.nodes.sim.simulated_robot import Camera, SimulatedRobot
from steap_ros.simulation import survey
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.simulator import TICK, Simulator

_MAX_CATCH_UP = 3  # ticks; further behind the wall clock, simulated time slows down
_LONG_STEP = 2.0  # seconds on the wall clock


class SimulatorNode(SteapNode):
    """In lockstep its time waits for the other nodes. Otherwise it follows the wall clock."""

    def __init__(self) -> None:
        super().__init__("simulator", can_keep_step=True)
        self._scenario = scenario = load_scenario(
            self.parameter(
                "scenario", "room", "A shipped scenario's name, or the path of a scenario file"
            ),
            self.parameter("robot", "", "A robot in place of the scenario's"),
        )
        self._simulator = Simulator(
            scenario, seed := self.parameter("seed", 0, "For the simulated noise")
        )
        out = self.parameter(
            "out", "", "If set: drive to the scenario's goal, write the results there, and end"
        )
        build_map = self.parameter(
            "survey", False, "First carry a tracked depth camera round the room"
        )
        factor = self.parameter(
            "real_time_factor", 1.0, "In lockstep: its highest pace. 0 is no limit"
        )
        if not 0 <= factor < math.inf:
            raise InputError(f"the parameter 'real_time_factor' should be 0 or more, not {factor}")
        self._survey = survey.survey_poses(scenario) if build_map else []
        self._surveyed = 0
        self._has_mission = bool(out)
        self._own_time = bool(self.mail) or self.get_parameter("use_sim_time").value
        self._clock_publisher = (
            self.create_publisher(Clock, "/clock", 1) if self._own_time else None
        )
        self._robot = SimulatedRobot(self, scenario.robot)
        if build_map:
            self._survey_camera = Camera(self, "survey/")
        self._epoch = 0.0 if self._own_time else time.time()
        self._began = time.monotonic()
        self._conductor = (
            Coordinator(self, self.mail, self._tick, self._attend, factor) if self.mail else None
        )
        folder = Path(out) if out else None
        self._scenario_runner = ScenarioRunner(
            self, scenario, self._simulator, seed, self._epoch, folder, self._conductor
        )
        if not self._conductor:
            self.create_timer(TICK, self._follow_wall_clock, clock=self.wall_clock)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if contact := self._simulator.referee.contact:
            return ERROR, f"contact: {contact}", {}
        if (
            self._conductor
            and self._conductor.missing
            and self._conductor.seconds_waited > _LONG_STEP
        ):
            return WARN, f"simulated time waits for: {', '.join(self._conductor.missing)}", {}
        return OK, "simulating", {}

    def stop(self) -> None:
        if self._has_mission and self.exit_status is None:
            self.get_logger().error("ended before the referee had ruled")
            self.exit_status = 1

    def _follow_wall_clock(self) -> None:
        due = int((time.monotonic() - self._began - self._simulator.time) / TICK + 0.5)
        if self._own_time and due > _MAX_CATCH_UP:
            self._began, due = self._began + (due - _MAX_CATCH_UP) * TICK, _MAX_CATCH_UP
        for _ in range(due):
            self._tick()
            self._attend()

    def _tick(self) -> float:
        """Returns the new time."""
        simulator = self._simulator
        simulator.command[:] = self._robot.command
        simulator.tick()
        stamp = self._epoch + simulator.time
        if self._clock_publisher:
            self._clock_publisher.publish(Clock(clock=conversions.header(stamp, "").stamp))
        self._robot.publish_state(
            stamp, simulator.odometry, simulator.joints, simulator.referee.T_map_base
        )
        if self._surveyed < len(self._survey):
            self._continue_survey(stamp)
            return stamp
        for sensor in self._scenario.sensors:
            # In lockstep, the noise must not depend on when DDS connects a subscriber.
            if simulator.has_reading(sensor) and (self.mail or self._robot.wants(sensor)):
                self._robot.publish_reading(sensor, replace(simulator.read(sensor), stamp=stamp))
        return stamp

    def _attend(self) -> None:
        if self._simulator.time and self._surveyed == len(self._survey):
            self._scenario_runner.tick()

    def _continue_survey(self, stamp: float) -> None:
        camera = self._survey_camera
        is_heard = self.mail or (
            camera.images.get_subscription_count() and camera.infos.get_subscription_count()
        )
        if not (is_heard and self._simulator.is_due(survey.CAMERA.rate)):
            return
        if self._surveyed % 50 == 0:
            self.get_logger().info(
                f"surveying the room: depth image {self._surveyed + 1} of {len(self._survey)}"
            )
        T_map_camera = self._survey[self._surveyed]
        self._robot.tf.send(stamp, self.settings.frames.map, survey.CAMERA.frame, T_map_camera)
        camera.publish(
            survey.CAMERA, replace(self._simulator.read_survey(T_map_camera), stamp=stamp)
        )
        self._surveyed += 1
