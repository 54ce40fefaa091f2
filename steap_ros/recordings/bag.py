"""A ROS bag as a `Recording`."""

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
    Scan,
)
from steap_ros.recordings.poses import (
    header_stamp,
    identify_frames,
    is_world_frame,
    read_frames,
    root_frame,
)
from steap_ros.recordings.recording import RecordedSensor, Recording
from steap_ros.recordings.storage import Bag
from steap_ros.recordings.topics import (
    camera_info_topic,
    distinct_sensors,
    find_sensors,
    named_sensors,
)
from steap_ros.sensors import decoding
from steap_ros.sensors.optical_frames import T_BODY_OPTICAL, has_body_axes, is_named_optical
from steap_ros.sensors.sweep_stamps import SweepStamps

# Words that suggest a range sensor in the name of a frame, the likeliest first.
_SENSOR_WORDS = ("laser", "lidar", "velodyne", "scan", "camera")
_SAMPLED_MOUNTS = 10  # of each camera


class BagRecording(Recording):
    """The range readings on the given `topics`, or else on one topic for each sensor.

    `intrinsics` takes the place of the bag's CameraInfo. `depth_scale` is the number of integer
    depth units in a metre, and defaults to millimetres.
    """

    def __init__(
        self,
        path: Path,
        topics: Sequence[str],
        intrinsics: Intrinsics | None,
        depth_scale: float | None,
    ) -> None:
        self.path = path
        self.notes = []
        self._intrinsics = intrinsics
        self._depth_scale = depth_scale or MILLIMETRES_PER_METRE
        self._bag = bag = Bag(path)

        found = find_sensors(bag)
        local = [sensor for sensor in found if not _is_world_cloud(sensor)]
        if topics:
            chosen = named_sensors(bag, found, topics)
        else:
            chosen = distinct_sensors(bag, local or found)
        self.frames = read_frames(bag, [sensor.topic for sensor in chosen], self.notes)
        self._world_cloud_topics = {sensor.topic for sensor in chosen if _is_world_cloud(sensor)}
        self.sensors = [
            self._with_guessed_frame(sensor, local) if _is_world_cloud(sensor) else sensor
            for sensor in chosen
        ]

        candidates = [identify_frames(self.frames, sensor.frame) for sensor in self.sensors]
        roles = next((roles for roles in candidates if roles.fixed), candidates[0])
        self.fixed_frame, self.odom_frame, self.base_frame = roles

        self._drop_unconnected_sensors(is_error=bool(topics))
        self._optical_frames = self._add_optical_frames()
        unused = {sensor.topic for sensor in found} - {sensor.topic for sensor in self.sensors}
        if unused and not topics:
            self.notes.append(f"passing over {', '.join(sorted(unused))}; --topic chooses")
        self._camera_info_topics = {} if intrinsics else self._find_camera_info_topics()

    def readings(self, every: int = 1) -> Iterator[RangeReading]:
        sensors = {sensor.topic: sensor for sensor in self.sensors}
        # The latest message of each topic. The first also serves the images that come before it.
        camera_infos = {
            topic: self._bag.first(topic) for topic in self._camera_info_topics.values()
        }
        sweep_stamps = SweepStamps()
        readable_topics: set[str] = set()
        first_errors: dict[str, str] = {}  # by topic
        for topic, recorded_at, message in self._bag.messages([*sensors, *camera_infos], every):
            if topic in camera_infos:
                camera_infos[topic] = message
                continue
            stamp = header_stamp(message.header, recorded_at)
            camera_info = camera_infos.get(self._camera_info_topics.get(topic, ""))
            try:
                reading = self._decode(sensors[topic], stamp, message, camera_info)
            except InputError as error:
                first_errors.setdefault(topic, f"{topic} at {stamp:.3f} s: {error}")
                continue
            if reading is None:
                continue
            if isinstance(scan := reading.decode(), Scan):
                stamp = sweep_stamps.first_beam(topic, stamp, scan.sweep_time, recorded_at)
            readable_topics.add(topic)
            yield replace(reading, stamp=stamp)

        # One bad message does not spoil a recording, but a whole topic of them does.
        for topic, problem in first_errors.items():
            if topic not in readable_topics:
                raise InputError(f"{self.path}: {problem}")
        if every == 1:
            notes = [f"passing over {problem}" for problem in first_errors.values()]
            self.notes += [note for note in (*notes, *self.damage()) if note not in self.notes]

    def damage(self) -> list[str]:
        return self._bag.damage()

    def count_lost(self, topic: str) -> int:
        return self._bag.lost[topic]

    def why_no_poses(self) -> str:
        root = root_frame(self.frames, self.base_frame)
        if not self.frames.child_frames():
            return f"it has no /tf and no Odometry to say where '{root}' was"
        other_roots = {root_frame(self.frames, frame) for frame in self.frames.child_frames()} - {
            root
        }
        targets = ", ".join(sorted(other_roots)) or "a frame such as map or odom"
        return f"neither /tf nor Odometry leads from '{root}' to {targets}"

    def _decode(
        self, sensor: RecordedSensor, stamp: float, message: Any, camera_info: Any
    ) -> RangeReading | None:
        """A message's reading, or None for a cloud in a world frame whose sensor has no pose."""
        frame = decoding.frame_name(message.header.frame_id)
        data: RangeData
        if sensor.kind == "scan":
            data = decoding.read_scan(message)
        elif sensor.kind == "depth":
            if self._intrinsics:
                image = DepthImage(decoding.read_pixels(message), self._intrinsics)
            else:
                image = decoding.read_depth(message, camera_info, sensor.topic)
            data = replace(image, depth_scale=self._depth_scale)
            frame = self._optical_frames.get(frame, frame)
        elif sensor.topic in self._world_cloud_topics:
            T_sensor_world = self.lookup(sensor.frame, frame, stamp)
            if T_sensor_world is None:
                return None
            frame = sensor.frame
            data = Cloud(se3.apply(T_sensor_world, decoding.read_points(message).astype(float)))
        else:
            data = Cloud(decoding.read_points(message))
        return RangeReading.of(stamp, frame, data, sensor.topic)

    def _drop_unconnected_sensors(self, is_error: bool) -> None:
        """Leave out the sensors that no transforms join to the base, or raise `InputError`."""
        root = root_frame(self.frames, self.base_frame)
        for sensor in list(self.sensors):
            if root_frame(self.frames, sensor.frame) == root:
                continue
            problem = (
                f"tf does not connect '{sensor.frame}' of {sensor.topic} to '{self.base_frame}'"
            )
            if is_error:
                raise InputError(f"{self.path}: {problem}")
            self.sensors.remove(sensor)
            self.notes.append(problem)

    def _add_optical_frames(self) -> dict[str, str]:
        """Give each camera an optical frame whose images name its body's. Returns them by that."""
        optical_frames = {}
        for sensor in filter(self._has_body_axes, self.sensors):
            doubt = f"the frame '{sensor.frame}' of {sensor.topic} has its z up"
            if is_named_optical(sensor.frame):
                self.notes.append(f"{doubt}; assuming that the camera does look up")
                continue
            optical_frames[sensor.frame] = name = f"{sensor.frame}'s optical frame"
            self.frames.add(sensor.frame, name, T_BODY_OPTICAL, None)
            self.notes.append(
                f"{doubt}, so it is not an optical one; assuming that the camera looks along its x"
            )
        return optical_frames

    def _has_body_axes(self, sensor: RecordedSensor) -> bool:
        """Whether a camera's frame has a body's axes all the time. Only a base says what is up."""
        if (
            sensor.kind != "depth"
            or decoding.unprefixed(self.base_frame) not in decoding.BASE_FRAMES
        ):
            return False
        images = self._bag.messages([sensor.topic], max(1, sensor.count // _SAMPLED_MOUNTS))
        stamps = [header_stamp(image.header, recorded_at) for _, recorded_at, image in images]
        mounts = (self.lookup(self.base_frame, sensor.frame, stamp) for stamp in stamps)
        verdicts = [has_body_axes(T) for T in mounts if T is not None]
        return bool(verdicts) and all(verdicts)

    def _find_camera_info_topics(self) -> dict[str, str]:
        """The CameraInfo topic of each depth topic."""
        info_topics = {}
        for sensor in self.sensors:
            if sensor.kind != "depth":
                continue
            info_topic = camera_info_topic(self._bag, sensor)
            if info_topic is None:
                raise InputError(
                    f"{self.path}: no CameraInfo for {sensor.topic}; give --intrinsics FX FY CX CY"
                )
            info_topics[sensor.topic] = info_topic
        return info_topics

    def _with_guessed_frame(
        self, cloud: RecordedSensor, local_sensors: list[RecordedSensor]
    ) -> RecordedSensor:
        """Give a cloud in a world frame the likeliest frame for the origin of its rays.

        That is the frame of another sensor, else one named like a sensor, else the base.
        """
        root = root_frame(self.frames, cloud.frame)
        moving = [
            frame
            for frame in self.frames.child_frames()
            if root_frame(self.frames, frame) == root
            and not is_world_frame(frame)
            and any(map(self.frames.is_dynamic, self.frames.chain_to_root(frame)))
        ]
        if not moving:
            raise InputError(
                f"{self.path}: {cloud.topic} is in '{cloud.frame}', "
                "and no poses say where its sensor was"
            )
        likely = [sensor.frame for sensor in local_sensors if sensor.frame in moving]
        likely += [frame for word in _SENSOR_WORDS for frame in moving if word in frame.lower()]
        frame = likely[0] if likely else identify_frames(self.frames, moving[0]).base
        self.notes.append(
            f"{cloud.topic} is in '{cloud.frame}'; assuming that it was seen from '{frame}'"
        )
        return replace(cloud, frame=frame)


def _is_world_cloud(sensor: RecordedSensor) -> bool:
    """Whether it is a cloud in a frame that stands still, which hides where its rays began."""
    return sensor.kind == "cloud" and is_world_frame(sensor.frame)
