"""The outside robot with two lasers, a camera on a head that turns, and a gripper.

No sensor's frame is in its URDF, and that URDF is only on a topic.
"""

import numpy as np
import yaml
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.duration import Duration
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from helpers.urdfs import joint, link, mimic, urdf
from stand_ins.outside_robot import WALLS, SteppedRobot
from steap_ros.nodes.common.lockstep.mailbox import transient_local_qos

_HEAD_POSITION = (-0.4, 0.0, 1.2)
_LIMB = '<box size="0.6 0.1 0.06"/>'
_FINGER = '<box size="0.08 0.02 0.03"/>'
URDF = urdf(
    link("base_link", '<box size="1.0 0.7 0.12"/>', "0 0 0.1"),
    link("mast", '<cylinder radius="0.03" length="0.7"/>'),
    joint("mast_mount", "fixed", "base_link", "mast", "-0.4 0 0.8"),
    link("head", '<box size="0.1 0.3 0.08"/>'),
    joint("pan", "revolute", "base_link", "head", " ".join(map(str, _HEAD_POSITION))),
    link("link1", _LIMB, "0.3 0 0"),
    joint("joint1", "continuous", "base_link", "link1", "0 0 0.3"),
    link("link2", '<box size="0.5 0.1 0.06"/>', "0.25 0 0"),
    joint("joint2", "continuous", "link1", "link2", "0.6 0 0.08"),
    link("left_finger", _FINGER),
    joint("grip", "prismatic", "link2", "left_finger", "0.54 0.01 0", "0 1 0", (0, 0.06)),
    link("right_finger", _FINGER),
    joint(
        *("grip_too", "prismatic", "link2", "right_finger", "0.54 -0.01 0", "0 -1 0", (0, 0.06)),
        extra=mimic("grip", 1, 0),
    ),
    link("tip"),
    joint("tip_mount", "fixed", "link2", "tip", "0.55 0 0"),
)
# The parent, the position and the roll, pitch and yaw of each frame. One laser is upside down.
MOUNTS = {
    "front_laser": ("base_link", (0.52, 0.0, 0.2), (0, 0, 0)),
    "rear_laser": ("base_link", (-0.52, 0.1, 0.2), (np.pi, 0, np.pi)),
    "camera_link": ("head", (0.06, 0.02, 0.0), (0, 0.3, 0)),
    "camera_optical": ("camera_link", (0, 0, 0), (-np.pi / 2, 0, -np.pi / 2)),
}
# It is on no map, and the lasers look under it. Its corners are x, y and z.
TABLE_TOP = np.array([[4.3, 4.6, 0.7], [5.0, 5.3, 0.8]])
_FLOOR = [[-1, -1, -1], [13, 8, 0]]
_SOLIDS = np.array([*([[x0, y0, 0], [x1, y1, 2]] for x0, y0, x1, y1 in WALLS), _FLOOR, TABLE_TOP])
_WIDTH, _HEIGHT, _FOCAL_LENGTH = 80, 60, 50.0


def write_files(folder):
    """Write the robot file and the settings, and return the launch arguments for them."""
    limits = {"speed": 1.0, "acceleration": 2.0}
    robot_file = {
        "urdf": "only_on_the_topic.urdf",
        "base": {"speed": [0.8, 0.8, 1.0], "acceleration": [2.0, 2.0, 2.0]},
        "joints": {"joint1": limits, "joint2": limits},
        "tool": "tip",
        "ignore_collisions": [["base_link", "link2"]],
    }
    drivers = {
        "scan_topic": ["front/scan", "rear/scan"],
        "depth_topic": "eye/depth",
        "joint_states_topic": "all_joints",
    }
    settings = {"drivers": drivers, "planner": {"tuck": False}}
    (folder / "robot.yaml").write_text(yaml.safe_dump(robot_file))
    (folder / "settings.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
    return (
        f"robot:={folder / 'robot.yaml'}",
        f"params_file:={folder / 'settings.yaml'}",
        "robot_description:=robot_description",
    )


def _transform(xyz, rpy):
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = Rotation.from_euler("xyz", rpy).as_matrix(), xyz
    return T


def _cast(T_map_sensor, directions_sensor):
    """How many times its own length each direction goes before it meets a solid."""
    directions = (directions_sensor @ T_map_sensor[:3, :3].T)[:, None, None] + 1e-12
    crossings = (_SOLIDS - T_map_sensor[:3, 3]) / directions
    enter, leave = crossings.min(axis=2).max(axis=2), crossings.max(axis=2).min(axis=2)
    return np.where((enter < leave) & (enter > 0), enter, np.inf).min(axis=1)


class RobotWithSensors(SteppedRobot):
    """Its head and its gripper never stand still. The topics in `muted` are not published."""

    def __init__(self, namespace, pose):
        super().__init__(namespace, pose)
        self.muted = set()
        self._rng = np.random.default_rng(1)
        types = {
            "all_joints": JointState,
            "front/scan": LaserScan,
            "rear/scan": LaserScan,
            "eye/depth": Image,
            "eye/camera_info": CameraInfo,
        }
        self._topics = {
            name: self._mailbox.create_publisher(kind, name) for name, kind in types.items()
        }
        description = self.create_publisher(String, "robot_description", transient_local_qos(1))
        description.publish(String(data=URDF))

    def publish_mount(self, frame):
        """Publish one of the `MOUNTS`, as each driver does its own, and wait until it is there."""
        parent, xyz, rpy = MOUNTS[frame]
        message = TransformStamped(child_frame_id=self._prefixed(frame))
        message.header.frame_id = self._prefixed(parent)
        message.transform.translation = Vector3(**dict(zip("xyz", map(float, xyz), strict=True)))
        quaternion = Rotation.from_euler("xyz", rpy).as_quat().tolist()
        message.transform.rotation = Quaternion(**dict(zip("xyzw", quaternion, strict=True)))
        publisher = self.create_publisher(TFMessage, "/tf_static", transient_local_qos(1))
        self.wait_for(lambda: self._are_nodes_listening(publisher))
        publisher.publish(TFMessage(transforms=[message]))
        self.wait_for(lambda: publisher.wait_for_all_acked(Duration(seconds=1)))

    def _are_nodes_listening(self, publisher):
        """Whether the three nodes that read sensors have been matched. Others share the topic."""
        listeners = self.get_subscriptions_info_by_topic(publisher.topic_name)
        own = {one.node_name for one in listeners if one.node_namespace == self.get_namespace()}
        return len(own) >= 3 and publisher.get_subscription_count() >= len(listeners)

    def _prefixed(self, frame):
        return f"{self.get_namespace().strip('/')}/{frame}"

    def _tick(self):
        self._ticks += 1
        now = self._ticks * self.TICK
        self.body.advance(self.TICK)
        stamp = Time(nanoseconds=self._ticks * round(1e9 * self.TICK)).to_msg()
        self._pan = 0.5 * np.sin(1.5 * now)
        self._odom.publish(self.body.odometry(stamp))
        self._send("all_joints", self.body.joint_state(stamp))
        if self._ticks % 2:  # These come from another driver, and never with a reading's stamp.
            positions = [float(self._pan), float(0.03 + 0.03 * np.sin(3 * now))]
            header = Header(stamp=stamp)
            self._send(
                "all_joints", JointState(header=header, name=["pan", "grip"], position=positions)
            )
        if self._ticks % 5 == 0:
            self._send("front/scan", self._laser_scan(stamp, "front_laser"))
            self._send("rear/scan", self._laser_scan(stamp, "rear_laser"))
        if self._ticks % 6 == 0:
            self._send_depth(Header(stamp=stamp, frame_id=self._prefixed("camera_optical")))
        return now

    def _send(self, topic, message):
        if topic not in self.muted:
            self._topics[topic].publish(message)

    def _pose_of(self, frame):
        if frame == "base_link":
            x, y, yaw = self.body.pose
            return _transform((x, y, 0), (0, 0, yaw))
        head = ("base_link", _HEAD_POSITION, (0, 0, self._pan))
        parent, xyz, rpy = MOUNTS.get(frame, head)
        return self._pose_of(parent) @ _transform(xyz, rpy)

    def _laser_scan(self, stamp, frame):
        angles = np.linspace(-1.6, 1.6, 161)
        directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        ranges = _cast(self._pose_of(frame), directions) + self._rng.normal(0, 0.01, len(angles))
        return LaserScan(
            header=Header(stamp=stamp, frame_id=self._prefixed(frame)),
            angle_min=-1.6,
            angle_increment=0.02,
            range_min=0.05,
            range_max=10.0,
            ranges=ranges.tolist(),
        )

    def _send_depth(self, header):
        cx, cy = (_WIDTH - 1) / 2, (_HEIGHT - 1) / 2
        rows, columns = np.indices((_HEIGHT, _WIDTH)).reshape(2, -1)
        pixels = np.column_stack([columns - cx, rows - cy, np.full(len(rows), _FOCAL_LENGTH)])
        depth = _cast(self._pose_of("camera_optical"), pixels / _FOCAL_LENGTH)
        depth += self._rng.normal(0, 0.003, len(depth))
        millimetres = np.where(depth < 5, 1000 * depth, 0).astype("<u2")
        size = {"header": header, "width": _WIDTH, "height": _HEIGHT}
        k = [_FOCAL_LENGTH, 0.0, cx, 0.0, _FOCAL_LENGTH, cy, 0.0, 0.0, 1.0]
        self._send("eye/camera_info", CameraInfo(k=k, **size))
        image = Image(encoding="16UC1", step=2 * _WIDTH, data=millimetres.tobytes(), **size)
        self._send("eye/depth", image)
