"""The built-in simulator, behind the topics of a real robot."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan
from std_msgs.msg import Float64MultiArray

from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.nodes import messages
from steap_ros.nodes.attendant import Attendant
from steap_ros.nodes.base import ERROR, OK, SteapNode, sensor_qos
from steap_ros.nodes.transforms import Broadcaster
from steap_ros.simulation import survey
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.sensors import Reading, beam_angles, intrinsics
from steap_ros.simulation.simulator import TICK, Simulator

_MOST_CATCH_UP = 3  # ticks; further behind the wall clock, simulated time slows down


class SimulatorNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        self._scenario = scenario = load_scenario(
            self.parameter("scenario", "room", "A shipped scenario's name, or the path of a scenario file"),
            self.parameter("robot", "", "A robot in place of the scenario's"),
        )
        self._simulator = Simulator(scenario, seed := self.parameter("seed", 0, "For the simulated noise"))
        out = self.parameter("out", "", "If set: drive to the scenario's goal, write the results there, and end")
        build_map = self.parameter("survey", False, "First carry a tracked depth camera round the room")
        self._survey = survey.survey_poses(scenario) if build_map else []
        self._surveyed, self._has_mission = 0, bool(out)
        self._own_time = self.get_parameter("use_sim_time").value
        self._tf = Broadcaster(self)
        self._clock_publisher = self.create_publisher(Clock, "/clock", 1) if self._own_time else None
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._joints = self.create_publisher(JointState, "joint_states", 10)
        self._scan = self.create_publisher(LaserScan, "scan", 5)
        self._cameras = {
            prefix: (
                self.create_publisher(Image, f"{prefix}depth/image_raw", 5),
                self.create_publisher(CameraInfo, f"{prefix}depth/camera_info", 5),
            )
            for prefix in (["", "survey/"] if build_map else [""])
        }
        if self.settings.hardware.stamped_cmd_vel:
            self.listen(TwistStamped, "cmd_vel", lambda message: self._drive_base(message.twist), sensor_qos(1))
        else:
            self.listen(Twist, "cmd_vel", self._drive_base, sensor_qos(1))
        self.listen(Float64MultiArray, "arm_velocity_controller/commands", self._drive_arm, sensor_qos(1))
        self._epoch, self._began = 0.0 if self._own_time else time.time(), time.monotonic()
        self._attendant = Attendant(self, scenario, self._simulator, seed, self._epoch, Path(out) if out else None)
        self.create_timer(TICK, self._run, clock=self.wall_clock)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        contact = self._simulator.referee.contact
        return (ERROR, f"contact: {contact}", {}) if contact else (OK, "simulating", {})

    def stop(self) -> None:
        if self._has_mission and self.exit_status is None:
            self.get_logger().error("ended before the referee had ruled")
            self.exit_status = 1

    def _drive_base(self, twist: Twist) -> None:
        self._set_command(slice(0, 3), [twist.linear.x, twist.linear.y, twist.angular.z])

    def _drive_arm(self, message: Float64MultiArray) -> None:
        self._set_command(slice(3, None), list(message.data))

    def _set_command(self, part: slice, values: list[float]) -> None:
        limit = self._scenario.robot.speed[part]
        if len(values) != len(limit) or not np.isfinite(values).all():
            raise InputError(f"a command should be {len(limit)} finite numbers")
        self._simulator.command[part] = np.clip(values, -limit, limit)

    def _run(self) -> None:
        due = int((time.monotonic() - self._began - self._simulator.time) / TICK + 0.5)
        if self._own_time and due > _MOST_CATCH_UP:
            self._began, due = self._began + (due - _MOST_CATCH_UP) * TICK, _MOST_CATCH_UP
        for _ in range(due):
            self._tick()

    def _tick(self) -> None:
        simulator = self._simulator
        simulator.tick()
        stamp = self._epoch + simulator.time
        if self._clock_publisher:
            self._clock_publisher.publish(Clock(clock=messages.header(stamp, "").stamp))
        if self._surveyed < len(self._survey):
            self._continue_survey(stamp)
            return
        self._publish_state(stamp)
        for sensor in self._scenario.sensors:
            publisher = self._scan if sensor.kind == "laser" else self._cameras[""][0]
            if simulator.has_reading(sensor) and publisher.get_subscription_count():
                self._publish_reading(stamp, simulator.read(sensor), "")
        self._attendant.tick()

    def _continue_survey(self, stamp: float) -> None:
        listening = all(publisher.get_subscription_count() for publisher in self._cameras["survey/"])
        if not (listening and self._simulator.is_due(survey.CAMERA.rate)):
            return
        if self._surveyed % 50 == 0:
            self.get_logger().info(f"surveying the room: depth image {self._surveyed + 1} of {len(self._survey)}")
        T_map_camera = self._survey[self._surveyed]
        self._tf.send(stamp, self.settings.frames.map, survey.CAMERA.frame, T_map_camera)
        self._publish_reading(stamp, self._simulator.read_survey(T_map_camera), "survey/")
        self._surveyed += 1

    def _publish_state(self, stamp: float) -> None:
        robot, wheels = self._scenario.robot, self._simulator.odometry
        head, base = messages.header(stamp, self.settings.frames.odom), robot.description.base.link
        odometry = Odometry(header=head, child_frame_id=base)
        odometry.pose.pose, twist = messages.write_pose(wheels.T_odom_base), odometry.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = wheels.twist.tolist()
        self._odometry.publish(odometry)
        self._tf.send(stamp, head.frame_id, base, se2.to_matrix(wheels.T_odom_base))
        joints = dict(zip(robot.joint_names, self._simulator.joints.tolist(), strict=True)) | robot.description.locked
        self._joints.publish(
            JointState(header=messages.header(stamp, ""), name=list(joints), position=list(joints.values()))
        )

    def _publish_reading(self, stamp: float, reading: Reading, prefix: str) -> None:
        sensor = reading.sensor
        head = messages.header(stamp, sensor.frame)
        if sensor.kind == "laser":
            angles = beam_angles(sensor).tolist()
            scan = LaserScan(
                header=head, angle_min=angles[0], angle_max=angles[-1], angle_increment=angles[1] - angles[0]
            )
            scan.range_min, scan.range_max = sensor.range
            scan.ranges = messages.packed("f", reading.values)
            self._scan.publish(scan)
            return
        fx, fy, cx, cy = intrinsics(sensor)
        info = CameraInfo(
            header=head, width=sensor.width, height=sensor.height, distortion_model="plumb_bob", d=[0.0] * 5
        )
        info.k, info.r = np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1]), np.eye(3).ravel()
        info.p = np.array([fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0])
        image = Image(header=head, width=sensor.width, height=sensor.height, encoding="32FC1", step=4 * sensor.width)
        image.data = messages.packed("B", reading.values.astype("<f4").view(np.uint8))
        self._cameras[prefix][1].publish(info)
        self._cameras[prefix][0].publish(image)
