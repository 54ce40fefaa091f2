"""A ROS bag as a recording."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import (
    MILLIMETRES_PER_METRE,
    Cloud,
    DepthImage,
    RangeData,
    RangeReading,
)
from steap_ros.recordings.poses import is_world_frame, name_frames, read_frames, seconds
from steap_ros.recordings.recording import Recording, Sensor
from steap_ros.recordings.storage import Bag
from steap_ros.recordings.topics import camera_topic, distinct_sensors, find_sensors, named_sensors
from steap_ros.sensors import decoding

_SENSOR_NAMES = ("laser", "lidar", "velodyne", "scan", "camera")


class BagRecording(Recording):
    def __init__(
        self,
        path: Path,
        topics: Sequence[str],
        intrinsics: Intrinsics | None,
        depth_scale: float | None,
    ) -> None:
        self.path, self._intrinsics, self._scale = (
            path,
            intrinsics,
            depth_scale or MILLIMETRES_PER_METRE,
        )
        self._bag = bag = Bag(path)
        found = find_sensors(bag)
        carried = [sensor for sensor in found if not _in_world(sensor)]
        chosen = (
            named_sensors(bag, found, topics) if topics else distinct_sensors(bag, carried or found)
        )
        self.frames, self.notes = read_frames(bag), []
        self.sensors = [
            self._seen_from(sensor, carried) if _in_world(sensor) else sensor for sensor in chosen
        ]
        self._moved = {sensor.topic for sensor in chosen if _in_world(sensor)}

        names = [name_frames(self.frames, sensor.frame) for sensor in self.sensors]
        self.fixed_frame, self.odom_frame, self.base_frame = next(
            (n for n in names if n[0]), names[0]
        )
        top = self.frames.chain(self.base_frame)[-1]
        for sensor in [
            sensor for sensor in self.sensors if self.frames.chain(sensor.frame)[-1] != top
        ]:
            apart = f"tf does not connect '{sensor.frame}' of {sensor.topic} to '{self.base_frame}'"
            if topics:
                raise InputError(f"{path}: {apart}")
            self.sensors.remove(sensor)
            self.notes.append(apart)
        if not topics and (
            rest := sorted({s.topic for s in found} - {s.topic for s in self.sensors})
        ):
            self.notes.append(f"passing over {', '.join(rest)}; --topic chooses")

        self._camera_topics = {
            s.topic: camera_topic(bag, s)
            for s in self.sensors
            if s.kind == "depth" and not intrinsics
        }
        for topic, camera in self._camera_topics.items():
            if camera is None:
                raise InputError(
                    f"{path}: no CameraInfo for {topic}; give --intrinsics FX FY CX CY"
                )

    def readings(self, every: int = 1) -> Iterator[RangeReading]:
        sensors = {sensor.topic: sensor for sensor in self.sensors}
        cameras = {topic: self._bag.first(topic) for topic in self._camera_topics.values() if topic}
        good: set[str] = set()
        faults: dict[str, str] = {}
        for topic, recorded, message in self._bag.messages([*sensors, *cameras], every):
            if topic in cameras:
                cameras[topic] = message
                continue
            sensor, stamp = sensors[topic], seconds(message.header, recorded)
            frame = decoding.frame_name(message.header.frame_id)
            try:
                data: RangeData
                if sensor.kind == "scan":
                    data = decoding.read_scan(message)
                elif sensor.kind == "depth":
                    data = self._read_depth(
                        message, cameras.get(self._camera_topics.get(topic) or "")
                    )
                elif topic not in self._moved:
                    data = Cloud(decoding.read_points(message))
                elif (T_sensor_world := self.lookup(sensor.frame, frame, stamp)) is not None:
                    frame = sensor.frame
                    data = Cloud(se3.apply(T_sensor_world, decoding.read_points(message)))
                else:
                    continue
            except InputError as error:
                faults.setdefault(topic, f"{topic} at {stamp:.3f} s: {error}")
                continue
            good.add(topic)
            yield RangeReading.of(stamp, frame, data, topic)
        for (
            topic,
            fault,
        ) in faults.items():  # One bad message does not spoil a recording; a topic of them does.
            if topic not in good:
                raise InputError(f"{self.path}: {fault}")
            if (note := f"passing over {fault}") not in self.notes:
                self.notes.append(note)

    def why_no_poses(self) -> str:
        top = self.frames.chain(self.base_frame)[-1]
        if not self.frames.names():
            return f"it has no /tf and no Odometry to say where '{top}' was"
        others = ", ".join(
            sorted({self.frames.chain(frame)[-1] for frame in self.frames.names()} - {top})
        )
        return f"neither /tf nor Odometry leads from '{top}' to {others or 'a frame such as map or odom'}"

    def _read_depth(self, image: Any, camera: Any) -> DepthImage:
        pixels = decoding.read_pixels(image)
        intrinsics = self._intrinsics or decoding.read_intrinsics(camera, pixels.shape)
        return DepthImage(pixels, intrinsics, self._scale)

    def _seen_from(self, cloud: Sensor, carried: list[Sensor]) -> Sensor:
        """A cloud in a world frame no longer says where its rays began, so take the likeliest frame."""
        top = self.frames.chain(cloud.frame)[-1]
        moving = [
            frame
            for frame in self.frames.names()
            if (chain := self.frames.chain(frame))[-1] == top
            and not is_world_frame(frame)
            and any(map(self.frames.moves, chain))
        ]
        if not moving:
            raise InputError(
                f"{self.path}: {cloud.topic} is in '{cloud.frame}', and no poses say where its sensor was"
            )
        likely = [sensor.frame for sensor in carried if sensor.frame in moving]
        likely += [frame for name in _SENSOR_NAMES for frame in moving if name in frame.lower()]
        frame = likely[0] if likely else name_frames(self.frames, moving[0])[2]
        self.notes.append(
            f"{cloud.topic} is in '{cloud.frame}'; assuming that it was seen from '{frame}'"
        )
        return replace(cloud, frame=frame)


def _in_world(sensor: Sensor) -> bool:
    return sensor.kind == "cloud" and is_world_frame(sensor.frame)
