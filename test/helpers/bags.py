"""Small recordings of a known room, written as real bags."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from steap_ros.geometry import se3

ROOM = np.array([[-2.02, -1.52, 0.0], [3.02, 2.52, 2.4]])
OPTICAL = se3.from_rpy([0.1, 0, 0.8], [-np.pi / 2 - 0.3, 0, -np.pi / 2])
WIDTH, HEIGHT, FOCAL = 80, 60, 60.0
START = 1.7e9


def base_pose(t, height=0.0):
    return se3.from_rpy([0.3 * t, 0.1 * t, height], [0, 0, 2.2 * t])


def cast(T_room_sensor, directions):
    """How many times each direction fits between the sensor and the room's walls, floor or ceiling."""
    with np.errstate(divide="ignore"):
        reach = (ROOM[:, None] - T_room_sensor[:3, 3]) / (directions @ T_room_sensor[:3, :3].T)
    return reach.max(axis=0).min(axis=1)


def depth_image(T_room_camera):
    """Whole millimetres."""
    row, column = np.indices((HEIGHT, WIDTH)).reshape(2, -1)
    directions = np.column_stack(
        [(column - WIDTH / 2) / FOCAL, (row - HEIGHT / 2) / FOCAL, np.ones(len(row))]
    )
    return np.rint(1000 * cast(T_room_camera, directions)).reshape(HEIGHT, WIDTH)


class BagWriter:
    """`path` ends in .bag for ROS 1. Otherwise it is the folder of a ROS 2 bag, in MCAP if its name says so."""

    def __init__(self, path):
        self.path, self.ros1, self._messages = path, path.suffix == ".bag", []
        self._store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_HUMBLE)
        if "tf2_msgs/msg/TFMessage" not in self._store.types:
            self._store.register(
                get_types_from_msg(
                    "geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"
                )
            )

    def _make(self, kind, *fields):
        return self._store.types[kind.replace("/", "/msg/")](*fields)

    def _header(self, t, frame):
        stamp = self._make(
            "builtin_interfaces/Time", *divmod(int(START) * 10**9 + round(t * 1e9), 10**9)
        )
        return self._make("std_msgs/Header", *[0] * self.ros1, stamp, frame)

    def _add(self, topic, t, kind, *fields):
        self._messages.append((t, topic, self._make(kind, *fields)))

    def _pose(self, kind, position_kind, T):
        turn = self._make("geometry_msgs/Quaternion", *se3.quaternion(T))
        return self._make(kind, self._make(position_kind, *T[:3, 3]), turn)

    def tf(self, t, parent, child, T, topic="/tf", late=0.0):
        transform = self._pose("geometry_msgs/Transform", "geometry_msgs/Vector3", T)
        stamped = self._make(
            "geometry_msgs/TransformStamped", self._header(t, parent), child, transform
        )
        self._add(topic, t + late, "tf2_msgs/TFMessage", [stamped])

    def odometry(self, t, child, T):
        zero, covariance = self._make("geometry_msgs/Vector3", 0, 0, 0), np.zeros(36)
        pose = self._pose("geometry_msgs/Pose", "geometry_msgs/Point", T)
        twist = self._make("geometry_msgs/Twist", zero, zero)
        pose = self._make("geometry_msgs/PoseWithCovariance", pose, covariance)
        twist = self._make("geometry_msgs/TwistWithCovariance", twist, covariance)
        self._add("/odom", t, "nav_msgs/Odometry", self._header(t, "odom"), child, pose, twist)

    def scan(self, topic, t, frame, T_room_laser, first=-1.5, step=0.01):
        angles = first + step * np.arange(300)
        ranges = cast(
            T_room_laser, np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        ).astype("f4")
        fields = first, angles[-1], step, 0, 0, 0.05, 10, ranges, np.empty(0, "f4")
        self._add(topic, t, "sensor_msgs/LaserScan", self._header(t, frame), *fields)

    def depth(self, t, frame, pixels, encoding):
        header, data = self._header(t, frame), np.frombuffer(pixels.tobytes(), np.uint8)
        fields = HEIGHT, WIDTH, encoding, pixels.dtype.byteorder == ">", pixels.strides[0], data
        self._add("/camera/depth/image_rect_raw", t, "sensor_msgs/Image", header, *fields)
        roi = self._make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        for topic, focal in (
            ("/camera/color/camera_info", 999),
            ("/camera/depth/camera_info", FOCAL),
        ):
            K = np.array([focal, 0, WIDTH / 2, 0, focal, HEIGHT / 2, 0, 0, 1])
            fields = HEIGHT, WIDTH, "", np.empty(0), K, np.zeros(9), np.zeros(12), 0, 0, roi
            self._add(topic, t + 0.001, "sensor_msgs/CameraInfo", header, *fields)

    def write(self):
        plugin = (
            rosbag2.StoragePlugin.MCAP
            if "mcap" in self.path.name
            else rosbag2.StoragePlugin.SQLITE3
        )
        writer = (
            rosbag1.Writer(self.path)
            if self.ros1
            else rosbag2.Writer(self.path, version=8, storage_plugin=plugin)
        )
        encode, connections = (
            self._store.serialize_ros1 if self.ros1 else self._store.serialize_cdr,
            {},
        )
        with writer:
            for t, topic, message in sorted(self._messages, key=lambda item: item[0]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=self._store
                    )
                writer.write(
                    connections[topic],
                    round((START + t) * 1e9),
                    encode(message, message.__msgtype__),
                )
        return self.path
