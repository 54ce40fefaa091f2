"""Small recordings of a known room, written as real bags. A time `t` is in seconds from `START`."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from steap_ros.geometry import se3

ROOM = np.array([[-2.02, -1.52, 0.0], [3.02, 2.52, 2.4]])  # its lowest and its highest corner
OPTICAL = se3.from_rpy([0.1, 0, 0.8], [-np.pi / 2 - 0.3, 0, -np.pi / 2])  # T_base_camera
# The camera, in pixels.
WIDTH = 80
HEIGHT = 60
FOCAL = 60.0
START = 1.7e9  # seconds

_TF = "tf2_msgs/msg/TFMessage"


def base_pose(t, height=0.0):
    """The (4, 4) pose of a base that drives and spins."""
    return se3.from_rpy([0.3 * t, 0.1 * t, height], [0, 0, 2.2 * t])


def cast(T_room_sensor, directions):
    """How many times each direction fits between the sensor and the walls, floor or ceiling."""
    with np.errstate(divide="ignore"):
        to_planes = (ROOM[:, None] - T_room_sensor[:3, 3]) / (directions @ T_room_sensor[:3, :3].T)
    return to_planes.max(axis=0).min(axis=1)


def depth_image(T_room_camera):
    """The depths that the camera sees, in whole millimetres."""
    row, column = np.indices((HEIGHT, WIDTH)).reshape(2, -1)
    x = (column - WIDTH / 2) / FOCAL
    y = (row - HEIGHT / 2) / FOCAL
    directions = np.column_stack([x, y, np.ones(len(row))])
    return np.rint(1000 * cast(T_room_camera, directions)).reshape(HEIGHT, WIDTH)


class BagWriter:
    """Collects messages, and then writes them as a bag.

    A `path` that ends in .bag is for ROS 1. Any other is the folder of a ROS 2 bag, which is in
    MCAP if its name says so, and in SQLite if not.
    """

    def __init__(self, path):
        self.path = path
        self.ros1 = path.suffix == ".bag"
        self._messages = []  # the time of recording, the topic and the message
        self._store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_HUMBLE)
        if _TF not in self._store.types:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self._store.register(get_types_from_msg(definition, _TF))

    def tf(self, t, parent, child, T, topic="/tf", late=0.0):
        """Add a transform, which is recorded `late` seconds after its stamp."""
        header = self._header(t, parent)
        transform = self._pose("geometry_msgs/Transform", "geometry_msgs/Vector3", T)
        stamped = self._make("geometry_msgs/TransformStamped", header, child, transform)
        self._add(topic, t + late, "tf2_msgs/TFMessage", [stamped])

    def odometry(self, t, child, T):
        zero = self._make("geometry_msgs/Vector3", 0, 0, 0)
        covariance = np.zeros(36)
        pose = self._pose("geometry_msgs/Pose", "geometry_msgs/Point", T)
        pose = self._make("geometry_msgs/PoseWithCovariance", pose, covariance)
        twist = self._make("geometry_msgs/Twist", zero, zero)
        twist = self._make("geometry_msgs/TwistWithCovariance", twist, covariance)
        self._add("/odom", t, "nav_msgs/Odometry", self._header(t, "odom"), child, pose, twist)

    def scan(self, topic, t, frame, T_room_laser, first=-1.5, step=0.01, post=np.inf, beams=300):
        """Add a scan whose beams are `step` radians apart from the angle `first`.

        Ten of them end on a post of the robot, which is `post` metres away.
        """
        angles = first + step * np.arange(beams)
        directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
        ranges = cast(T_room_laser, directions)
        ranges[100:110] = np.minimum(ranges[100:110], post)
        self._add(
            topic,
            t,
            "sensor_msgs/LaserScan",
            header=self._header(t, frame),
            angle_min=first,
            angle_max=angles[-1],
            angle_increment=step,
            time_increment=0,
            scan_time=0,
            range_min=0.05,
            range_max=10,
            ranges=ranges.astype("f4"),
            intensities=np.empty(0, "f4"),
        )

    def depth(self, t, frame, pixels, encoding):
        """Add a depth image, its CameraInfo, and a colour camera's that must not be used."""
        header = self._header(t, frame)
        self._add(
            "/camera/depth/image_rect_raw",
            t,
            "sensor_msgs/Image",
            header=header,
            height=HEIGHT,
            width=WIDTH,
            encoding=encoding,
            is_bigendian=pixels.dtype.byteorder == ">",
            step=pixels.strides[0],
            data=np.frombuffer(pixels.tobytes(), np.uint8),
        )
        roi = self._make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        for camera, focal in {"color": 999, "depth": FOCAL}.items():
            # These go by position, because ROS 1 and ROS 2 name the matrices differently.
            K = np.array([focal, 0, WIDTH / 2, 0, focal, HEIGHT / 2, 0, 0, 1])
            fields = HEIGHT, WIDTH, "", np.empty(0), K, np.zeros(9), np.zeros(12), 0, 0, roi
            topic = f"/camera/{camera}/camera_info"
            self._add(topic, t + 0.001, "sensor_msgs/CameraInfo", header, *fields)

    def write(self, compression=None, chunk_bytes=None):
        """Write the bag, and return its path. The options are for ROS 1 and for MCAP."""
        serialize = self._store.serialize_ros1 if self.ros1 else self._store.serialize_cdr
        connections = {}
        is_mcap = not self.ros1 and "mcap" in self.path.name
        with self._writer(compression) as writer:
            if chunk_bytes and self.ros1:
                writer.chunk_threshold = chunk_bytes
            for t, topic, message in sorted(self._messages, key=lambda item: item[0]):
                type_name = message.__msgtype__
                if topic not in connections:
                    connection = writer.add_connection(topic, type_name, typestore=self._store)
                    connections[topic] = connection
                nanoseconds = round((START + t) * 1e9)
                writer.write(connections[topic], nanoseconds, serialize(message, type_name))
                if chunk_bytes and is_mcap and writer.storage.chunk.bio.tell() > chunk_bytes:
                    writer.storage.close_chunk()
        return self.path

    def _writer(self, compression):
        if self.ros1:
            writer = rosbag1.Writer(self.path)
            if compression:
                writer.set_compression(writer.CompressionFormat[compression.upper()])
            return writer
        plugins = rosbag2.StoragePlugin
        plugin = plugins.MCAP if "mcap" in self.path.name else plugins.SQLITE3
        writer = rosbag2.Writer(self.path, version=8, storage_plugin=plugin)
        if compression:
            writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
        return writer

    def _make(self, type_name, *fields, **named_fields):
        return self._store.types[type_name.replace("/", "/msg/")](*fields, **named_fields)

    def _add(self, topic, t, type_name, *fields, **named_fields):
        self._messages.append((t, topic, self._make(type_name, *fields, **named_fields)))

    def _header(self, t, frame):
        seconds, nanoseconds = divmod(int(START) * 10**9 + round(t * 1e9), 10**9)
        stamp = self._make("builtin_interfaces/Time", seconds, nanoseconds)
        sequence_number = [0] if self.ros1 else []
        return self._make("std_msgs/Header", *sequence_number, stamp, frame)

    def _pose(self, type_name, position_type_name, T):
        position = self._make(position_type_name, *T[:3, 3])
        orientation = self._make("geometry_msgs/Quaternion", *se3.quaternion(T))
        return self._make(type_name, position, orientation)
