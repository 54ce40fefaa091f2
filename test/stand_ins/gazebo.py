"""A stand-in for Gazebo and its bridge. It knows only their input files, and none of the product.

As in Gazebo, joints spawn at zero and stop at their limits, commands never time out, sensors look
along x and see what is drawn, the pose is in the world's frame, and the clock and the joint states
come at every step.
"""

import os
import signal
import sys
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np
import rclpy
import yaml
from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

# For each plugin or sensor: the element that names its topic, its message type, and its direction.
# They are taken from the sources of gz-sim and gz-sensors.
PORTS = {
    "gz::sim::systems::VelocityControl": ("topic", "gz.msgs.Twist", "ROS_TO_GZ"),
    "gz::sim::systems::JointController": ("topic", "gz.msgs.Double", "ROS_TO_GZ"),
    "gz::sim::systems::OdometryPublisher": ("odom_topic", "gz.msgs.Odometry", "GZ_TO_ROS"),
    "gz::sim::systems::JointStatePublisher": ("topic", "gz.msgs.Model", "GZ_TO_ROS"),
    "depth_camera": ("topic", "gz.msgs.Image", "GZ_TO_ROS"),
    "gpu_lidar": ("topic", "gz.msgs.LaserScan", "GZ_TO_ROS"),
}
# What ros_gz_bridge converts them to.
ROS_TYPES = {
    "gz.msgs.Twist": "geometry_msgs/msg/Twist",
    "gz.msgs.Double": "std_msgs/msg/Float64",
    "gz.msgs.Odometry": "nav_msgs/msg/Odometry",
    "gz.msgs.Model": "sensor_msgs/msg/JointState",
    "gz.msgs.Image": "sensor_msgs/msg/Image",
    "gz.msgs.LaserScan": "sensor_msgs/msg/LaserScan",
    "gz.msgs.Clock": "rosgraph_msgs/msg/Clock",
}
_STEPS_AT_ONCE = 4


def install(folder, monkeypatch):
    """Put fake programs on the paths. Each notes its arguments; all but the bridge then idle."""
    idle = "sleep 600"
    bridge = f'"{sys.executable}" "{__file__}" "{folder}" "$@"'
    for path, command in {
        "bin/gz": idle,
        "bin/rviz2": idle,
        "lib/robot_state_publisher/robot_state_publisher": idle,
        "lib/ros_gz_bridge/parameter_bridge": bridge,
    }.items():
        script = folder / path
        script.parent.mkdir(parents=True, exist_ok=True)
        script.write_text(
            f'#!/bin/sh\nprintf "%s\\n" "$@" >> "{folder / script.name}.words"\nexec {command}\n'
        )
        script.chmod(0o755)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("PATH", str(folder / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(folder), prepend=os.pathsep)


def message_type(name):
    package, _, kind = name.split("/")
    return getattr(__import__(f"{package}.msg").msg, kind)


def parameters_in(arguments):
    path = Path(arguments[arguments.index("--params-file") + 1])
    return yaml.safe_load(path.read_text())["/**"]["ros__parameters"]


def bridge_config(arguments):
    return yaml.safe_load(Path(parameters_in(arguments)["config_file"]).read_text())


def read_world(path):
    """The <world>, and the <robot> that it includes."""
    world = ElementTree.parse(path).find("world")
    return world, ElementTree.parse(world.findtext("include/uri").removeprefix("file://")).getroot()


def ports(robot):
    """Each topic of the model: the element behind it, its Gazebo type and its direction."""
    for element in [*robot.iter("plugin"), *robot.iter("sensor")]:
        tag, *traffic = PORTS[element.get("type") or element.get("name")]
        yield element.findtext(tag), (element, *traffic)


def read_floats(element, path):
    return np.array(element.findtext(path).split(), dtype=float)


def build_mujoco_model(world, robot):
    """A MuJoCo model, read from the URDF by MuJoCo itself. What is drawn is in group 1."""
    options = '<mujoco><compiler discardvisual="false" fusestatic="false"/></mujoco></robot>'
    spec = mujoco.MjSpec.from_string(
        ElementTree.tostring(robot, encoding="unicode").replace("</robot>", options)
    )
    spec.worldbody.first_body().add_freejoint()
    for model in world.findall("model"):
        solid = model.find("link/visual/geometry/*")
        pose = read_floats(model, "pose")
        quat = np.empty(4)
        mujoco.mju_euler2Quat(quat, pose[3:], "XYZ")
        size = [0, 0, 1]
        if solid.tag == "box":
            size = read_floats(solid, "size") / 2
        elif solid.tag == "cylinder":
            size = [float(solid.findtext("radius")), float(solid.findtext("length")) / 2, 0]
        kind = getattr(mujoco.mjtGeom, f"mjGEOM_{solid.tag.upper()}")
        spec.worldbody.add_body().add_geom(type=kind, size=size, pos=pose[:3], quat=quat, group=1)
    return spec.compile()


def cast_rays(model, data, link, vectors, skipped=0.0):
    """Cast (N, 3) vectors, given in the link's frame, at what is drawn on other links.

    The distances, and the `skipped` start of each ray, are in multiples of its vector's length.
    """
    mujoco.mj_kinematics(model, data)
    link = data.body(link)
    lengths = np.linalg.norm(vectors, axis=1)
    count = len(vectors)
    rays = vectors / lengths[:, None] @ link.xmat.reshape(3, 3).T
    ranges = np.empty(count)
    geoms = np.empty(count, np.int32)
    visual_groups = np.array([0, 1, 0, 0, 0, 0], np.uint8)
    mujoco.mj_multiRay(
        model,
        data,
        link.xpos,
        rays.ravel(),
        visual_groups,
        True,
        link.id,
        geoms,
        ranges,
        None,
        count,
        100.0,
    )
    for i in np.flatnonzero((ranges >= 0) & (ranges < skipped * lengths)):
        start = skipped * lengths[i]
        rest = mujoco.mj_ray(
            model,
            data,
            link.xpos + start * rays[i],
            rays[i],
            visual_groups,
            True,
            link.id,
            geoms[:1],
        )
        ranges[i] = start + rest if rest >= 0 else -1
    return np.where(ranges < 0, np.inf, ranges / lengths)


def depth_image(model, data, link, sensor):
    """Gazebo draws from 0.9 of the near plane on, and measures the far limit along the ray."""
    width, height = (int(sensor.findtext(f"camera/image/{side}")) for side in ("width", "height"))
    near, far = (float(sensor.findtext(f"camera/clip/{end}")) for end in ("near", "far"))
    focal = width / 2 / np.tan(float(sensor.findtext("camera/horizontal_fov")) / 2)
    left, up = np.meshgrid(*((n / 2 - 0.5 - np.arange(n)) / focal for n in (width, height)))
    vectors = np.column_stack([np.ones(left.size), left.ravel(), up.ravel()])
    depth = cast_rays(model, data, link, vectors, 0.9 * near)
    depth[depth < near] = -np.inf
    depth[depth * np.linalg.norm(vectors, axis=1) > far] = np.inf
    return depth.reshape(height, width)


class GazeboStandIn(Node):
    def __init__(self, world, robot, config):
        super().__init__("ros_gz_bridge")
        self._model = build_mujoco_model(world, robot)
        self._step = float(world.findtext("physics/max_step_size"))
        self._steps = 0
        self._data = mujoco.MjData(self._model)
        self._pose = read_floats(world, "include/pose")[[0, 1, 5]]
        self._twist = np.zeros(3)
        self._speeds = {}
        self._outputs = []
        self._links = {
            sensor: tag.get("reference")
            for tag in robot.iter("gazebo")
            for sensor in tag.iter("sensor")
        }
        elements = {topic: port[0] for topic, port in ports(robot)} | {
            f"/world/{world.get('name')}/clock": None
        }
        for row in config:
            kind = message_type(row["ros_type_name"])
            element = elements[row["gz_topic_name"]]
            if row["direction"] == "ROS_TO_GZ":
                self.create_subscription(
                    kind,
                    row["ros_topic_name"],
                    self._command_callback(element.findtext("joint_name")),
                    10,
                )
            else:
                self._outputs.append(
                    (self.create_publisher(kind, row["ros_topic_name"], 10), element)
                )
        self.create_timer(
            self._step * _STEPS_AT_ONCE, lambda: [self._advance() for _ in range(_STEPS_AT_ONCE)]
        )

    def _command_callback(self, joint):
        def receive(message):
            if joint:
                self._speeds[joint] = message.data
            else:
                self._twist = np.array([message.linear.x, message.linear.y, message.angular.z])

        return receive

    def _advance(self):
        self._steps += 1
        velocity = complex(*self._twist[:2]) * np.exp(1j * self._pose[2])
        self._pose += np.array([velocity.real, velocity.imag, self._twist[2]]) * self._step
        self._data.qpos[:7] = (
            *self._pose[:2],
            0,
            np.cos(self._pose[2] / 2),
            0,
            0,
            np.sin(self._pose[2] / 2),
        )
        for name, speed in self._speeds.items():
            joint = self._model.joint(name)
            position = self._data.joint(name).qpos
            limits = joint.range if joint.limited else (None, np.inf)
            position[:] = np.clip(position + speed * self._step, *limits)
        self._publish()

    def _publish(self):
        sec, nanosec = divmod(round(self._steps * self._step * 1e9), 10**9)
        for publisher, element in self._outputs:
            message = publisher.msg_type()
            if element is None:
                message.clock = Time(sec=sec, nanosec=nanosec)
            else:
                rate = float(
                    element.findtext("update_rate")
                    or element.findtext("odom_publish_frequency")
                    or "inf"
                )
                if self._steps % max(round(1 / rate / self._step), 1):
                    continue
                message.header.stamp = Time(sec=sec, nanosec=nanosec)
                getattr(self, f"_fill_{type(message).__name__.lower()}")(message, element)
            publisher.publish(message)

    def _fill_odometry(self, message, _):
        pose = message.pose.pose
        x, y, _, qw, _, _, qz = self._data.qpos[:7]
        pose.position.x, pose.position.y = x, y
        pose.orientation.w, pose.orientation.z = qw, qz

    def _fill_jointstate(self, message, _):
        message.name = [self._model.joint(i).name for i in range(1, self._model.njnt)][::-1]
        message.position = self._data.qpos[7:][::-1].tolist()

    def _fill_image(self, message, sensor):
        depth = depth_image(self._model, self._data, self._links[sensor], sensor)
        message.height, message.width = depth.shape
        message.step = 4 * depth.shape[1]
        message.encoding = "32FC1"
        message.data.frombytes(depth.astype("<f4").tobytes())

    def _fill_laserscan(self, message, sensor):
        low, high, count = (
            read_floats(sensor, f".//{tag}")[0] for tag in ("min_angle", "max_angle", "samples")
        )
        angles = np.linspace(low, high, int(count))
        vectors = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        ranges = cast_rays(self._model, self._data, self._links[sensor], vectors)
        max_range = float(sensor.findtext("lidar/range/max"))
        message.ranges = np.where(ranges > max_range, np.inf, ranges).tolist()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    world_file = next(
        word
        for word in Path(sys.argv[1], "gz.words").read_text().split("\n")
        if word.endswith(".sdf")
    )
    rclpy.spin(GazeboStandIn(*read_world(world_file), bridge_config(sys.argv)))
