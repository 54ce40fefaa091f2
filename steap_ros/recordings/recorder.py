"""A simulated run as a ROS 2 bag in MCAP."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag2
from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.messages.readings import RangeReading
from steap_ros.recordings import encoding
from steap_ros.recordings.storage import message_types
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import WheelOdometry

_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)


class Recorder:
    """The simulator's `Observer`. `map → odom` puts the base where it truly is, as motion capture would."""

    def __init__(self, writer: rosbag2.Writer, robot: Robot) -> None:
        self._writer, self._robot, self._base = writer, robot, robot.description.base.link
        self._connections: dict[str, Connection] = {}
        self._first_frames: dict[str, str] = {}  # by kind of sensor
        frames = sorted({sensor.frame for sensor in robot.description.sensors} - {self._base})
        self._on_arm = [frame for frame in frames if robot.links[frame][0]]
        fixed = [frame for frame in frames if frame not in self._on_arm]
        self._write(
            "/tf_static", 0.0, encoding.transforms(0.0, self._mounts(fixed, robot.home[3:]))
        )

    def add_state(self, now: float, truth: FloatArray, wheels: WheelOdometry) -> None:
        robot, T_odom_base = self._robot, se2.to_matrix(wheels.T_odom_base)
        T_map_odom = se2.to_matrix(truth[:3]) @ np.linalg.inv(T_odom_base)
        links = {("map", "odom"): T_map_odom, ("odom", self._base): T_odom_base} | self._mounts(
            self._on_arm, truth[3:]
        )
        joints = dict(zip(robot.joint_names, truth[3:], strict=True)) | robot.description.locked
        self._write("/tf", now, encoding.transforms(now, links))
        self._write("/odom", now, encoding.odometry(now, "odom", self._base, wheels))
        self._write("/joint_states", now, encoding.joint_state(now, joints))

    def add_reading(self, sensor: Sensor, reading: RangeReading) -> None:
        now, kind, frame = reading.stamp, sensor.kind, sensor.frame
        prefix = "" if self._first_frames.setdefault(kind, frame) == frame else f"/{frame}"
        if kind == "laser":
            self._write(f"{prefix}/scan", now, encoding.scan(sensor, reading))
        else:
            self._write(f"{prefix}/depth/camera_info", now, encoding.camera_info(sensor, reading))
            self._write(f"{prefix}/depth/image_raw", now, encoding.depth_image(sensor, reading))

    def _mounts(self, frames: list[str], joints: FloatArray) -> dict[tuple[str, str], FloatArray]:
        at_origin = np.append(np.zeros(3), joints)
        return {(self._base, frame): self._robot.T_map_link(frame, at_origin) for frame in frames}

    def _write(self, topic: str, seconds: float, message: Any) -> None:
        types, kind = message_types(ros1=False), message.__msgtype__
        if topic not in self._connections:
            qos = [_LATCHED] if topic == "/tf_static" else []
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=types, offered_qos_profiles=qos
            )
        self._writer.write(
            self._connections[topic], round(seconds * 1e9), types.serialize_cdr(message, kind)
        )


@contextmanager
def recording_to(folder: Path, robot: Robot) -> Iterator[Recorder]:
    """An earlier bag in `folder` is replaced only once the new one is whole."""
    try:
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft.", dir=folder) as scratch:
            draft = Path(scratch, folder.name)
            writer = rosbag2.Writer(draft, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
            writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
            with writer:
                yield Recorder(writer, robot)
            for file in sorted(draft.iterdir()):
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from None
