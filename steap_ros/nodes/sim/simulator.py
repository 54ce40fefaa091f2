"""The simulator node: the built-in simulator behind the topics of a real robot."""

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

# Further behind the wall clock than this, simulated time slows down.
MAX_CATCH_UP_TICKS = 3
_SLOW_STEP = 2.0  # seconds on the wall clock; a longer wait for the other nodes is reported
_SURVEY_LOG_INTERVAL = 50  # images


class SimulatorNode(SteapNode):
    """Runs a scenario. Its time is in lockstep with the other nodes, or follows the wall clock."""

    def __init__(self) -> None:
        super().__init__("simulator", supports_lockstep=True)
        scenario_name = self.parameter(
            "scenario", "room", "A shipped scenario's name, or the path of a scenario file"
        )
        robot_name = self.parameter("robot", "", "A robot in place of the scenario's")
        self._scenario = scenario = load_scenario(scenario_name, robot_name)
        seed = self.parameter("seed", 0, "For the simulated noise")
        self._simulator = Simulator(scenario, seed)
        out = self.parameter(
            "out", "", "If set: drive to the scenario's goal, write the results there, and end"
        )
        has_survey = self.parameter(
            "survey", False, "First carry a tracked depth camera round the room"
        )
        real_time_factor = self.parameter(
            "real_time_factor", 1.0, "In lockstep: its highest pace. 0 is no limit"
        )
        if not 0 <= real_time_factor < math.inf:
            raise InputError(
                f"the parameter 'real_time_factor' should be 0 or more, not {real_time_factor}"
            )
        self._survey_poses = survey.survey_poses(scenario) if has_survey else []
        self._survey_index = 0  # of the next pose
        self._has_mission = bool(out)

        self._uses_sim_time = bool(self.mailbox) or self.get_parameter("use_sim_time").value
        self._clock_publisher = (
            self.create_publisher(Clock, "/clock", 1) if self._uses_sim_time else None
        )
        self._robot = SimulatedRobot(self, scenario.robot)
        if has_survey:
            self._survey_camera = Camera(self, "survey/")
        # The simulator's time zero, as a stamp and on the monotonic clock.
        self._epoch = 0.0 if self._uses_sim_time else time.time()
        self._monotonic_epoch = time.monotonic()

        self._coordinator: Coordinator | None = None
        if self.mailbox:
            self._coordinator = Coordinator(
                self, self.mailbox, self._tick, self._run_scenario, real_time_factor
            )
        folder = Path(out) if out else None
        self._scenario_runner = ScenarioRunner(
            self, scenario, self._simulator, seed, self._epoch, folder, self._coordinator
        )
        if not self._coordinator:
            self.create_timer(TICK, self._follow_wall_clock, clock=self.wall_clock)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if contact := self._simulator.referee.contact:
            return ERROR, f"contact: {contact}", {}
        coordinator = self._coordinator
        if coordinator and coordinator.pending_cores and coordinator.seconds_waited > _SLOW_STEP:
            return WARN, f"simulated time waits for: {', '.join(coordinator.pending_cores)}", {}
        return OK, "simulating", {}

    def stop(self) -> None:
        if self._has_mission and self.exit_status is None:
            self.get_logger().error("ended before the referee had ruled")
            self.exit_status = 1

    @property
    def _is_surveying(self) -> bool:
        return self._survey_index < len(self._survey_poses)

    def _follow_wall_clock(self) -> None:
        lag = time.monotonic() - self._monotonic_epoch - self._simulator.time
        ticks = int(lag / TICK + 0.5)
        if self._uses_sim_time and ticks > MAX_CATCH_UP_TICKS:
            self._monotonic_epoch += (ticks - MAX_CATCH_UP_TICKS) * TICK
            ticks = MAX_CATCH_UP_TICKS
        for _ in range(ticks):
            self._tick()
            self._run_scenario()

    def _tick(self) -> float:
        """Move the robot on by one tick, publish its measurements, and return their stamp."""
        simulator = self._simulator
        simulator.command[:] = self._robot.command
        simulator.tick()
        stamp = self._epoch + simulator.time
        if self._clock_publisher:
            self._clock_publisher.publish(Clock(clock=conversions.write_header(stamp, "").stamp))
        self._robot.publish_state(
            stamp, simulator.odometry, simulator.joints, simulator.referee.T_map_base
        )
        if self._is_surveying:
            self._continue_survey(stamp)
            return stamp
        for sensor in self._scenario.sensors:
            # In lockstep, the noise must not depend on when DDS connects a subscriber.
            if self.mailbox or self._robot.has_subscribers(sensor):
                for reading in simulator.receive(sensor):
                    stamped = replace(reading, stamp=self._epoch + reading.stamp)
                    self._robot.publish_reading(sensor, stamped)
        return stamp

    def _run_scenario(self) -> None:
        if self._simulator.time > 0 and not self._is_surveying:
            self._scenario_runner.tick()

    def _continue_survey(self, stamp: float) -> None:
        """Publish the survey's next image and its pose, if one is due and will be received."""
        camera = self._survey_camera
        is_connected = self.mailbox or (
            camera.images.get_subscription_count() and camera.infos.get_subscription_count()
        )
        if not (is_connected and self._simulator.is_due(survey.CAMERA.rate)):
            return
        index = self._survey_index
        if index % _SURVEY_LOG_INTERVAL == 0:
            self.get_logger().info(
                f"surveying the room: depth image {index + 1} of {len(self._survey_poses)}"
            )
        T_map_camera = self._survey_poses[index]
        self._robot.tf.send(stamp, self.settings.frames.map, survey.CAMERA.frame, T_map_camera)
        reading = self._simulator.read_survey(T_map_camera)
        camera.publish(survey.CAMERA, replace(reading, stamp=stamp))
        self._survey_index += 1
