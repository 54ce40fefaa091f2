"""Writes a simulated run as a ROS 2 bag in MCAP."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag2
from rosbags.interfaces import Connection

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.messages.readings import RangeReading
from steap_ros.recordings import encoding
from steap_ros.recordings.storage import LATCHED, message_types
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.sensors.deskew import end_of_sweep
from steap_ros.simulation.mujoco_model import is_on_arm
from steap_ros.simulation.sensors import WheelOdometry


class Recorder:
    """An `GraphObserver` of the simulator that writes the topics of a real robot.

    The transform from `map` to `odom` puts the base where it truly is, as motion capture would.
    """

    def __init__(self, writer: rosbag2.Writer, robot: Robot) -> None:
        self._writer = writer
        self._robot = robot
        self._base_frame = robot.description.base.link
        self._connections: dict[str, Connection] = {}  # by topic
        self._first_frames: dict[str, str] = {}  # by kind of sensor
        frames = sorted({sensor.frame for sensor in robot.description.sensors} - {self._base_frame})
        self._frames_on_arm = [frame for frame in frames if is_on_arm(robot, frame)]
        frames_on_base = [frame for frame in frames if frame not in self._frames_on_arm]
        mounts = self._sensor_mounts(frames_on_base, robot.home[3:])
        self._write("/tf_static", 0.0, encoding.transforms(0.0, mounts))

    def add_state(self, now: float, truth: FloatArray, wheels: WheelOdometry) -> None:
        T_odom_base = se2.to_matrix(wheels.T_odom_base)
        T_map_odom = se2.to_matrix(truth[:3]) @ np.linalg.inv(T_odom_base)
        links = {("map", "odom"): T_map_odom, ("odom", self._base_frame): T_odom_base}
        links |= self._sensor_mounts(self._frames_on_arm, truth[3:])
        joints = dict(zip(self._robot.joint_names, truth[3:], strict=True))
        joints |= self._robot.description.locked
        self._write("/tf", now, encoding.transforms(now, links))
        self._write("/odom", now, encoding.odometry(now, "odom", self._base_frame, wheels))
        self._write("/joint_states", now, encoding.joint_state(now, joints))

    def add_reading(self, sensor: Sensor, reading: RangeReading) -> None:
        # The first sensor of each kind gets the usual topics, and any other a namespace.
        is_first = self._first_frames.setdefault(sensor.kind, sensor.frame) == sensor.frame
        prefix = "" if is_first else f"/{sensor.frame}"
        stamp = reading.stamp
        if reading.is_scan:
            self._write(f"{prefix}/scan", end_of_sweep(reading), encoding.scan(sensor, reading))
        else:
            self._write(f"{prefix}/depth/camera_info", stamp, encoding.camera_info(sensor, reading))
            self._write(f"{prefix}/depth/image_raw", stamp, encoding.depth_image(sensor, reading))

    def _sensor_mounts(
        self, frames: list[str], joints: FloatArray
    ) -> dict[tuple[str, str], FloatArray]:
        """The (4, 4) T_base_sensor of each frame, by (parent, child)."""
        at_origin = np.append(np.zeros(3), joints)
        return {
            (self._base_frame, frame): self._robot.T_map_link(frame, at_origin) for frame in frames
        }

    def _write(self, topic: str, stamp: float, message: Any) -> None:
        store = message_types(ros1=False)
        type_name = message.__msgtype__
        if topic not in self._connections:
            qos = [LATCHED] if topic == "/tf_static" else []
            self._connections[topic] = self._writer.add_connection(
                topic, type_name, typestore=store, offered_qos_profiles=qos
            )
        data = store.serialize_cdr(message, type_name)
        self._writer.write(self._connections[topic], round(stamp * 1e9), data)


@contextmanager
def recording_to(folder: Path, robot: Robot) -> Iterator[Recorder]:
    """Record a bag into `folder`. An earlier bag there is replaced only once this one is whole."""
    try:
        folder.mkdir(exist_ok=True)
        if any(
            file.name not in ("metadata.yaml", f"{folder.name}.mcap")
            for file in folder.glob("[!.]*")
        ):
            raise InputError(
                f"{folder} holds files that steap did not record; choose another folder"
            )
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
