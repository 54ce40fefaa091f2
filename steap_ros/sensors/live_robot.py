"""The robot as it is now: where its unplanned joints are, what it holds, and where its sensors are.

This is the one place in which a reading's frame is resolved.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.geometry.history import History
from steap_ros.geometry.shapes import Shape
from steap_ros.messages.readings import JointStates, RangeReading
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.coupling import coupling_mismatch
from steap_ros.robot.kinematics import LinkFrame
from steap_ros.robot.model import Robot
from steap_ros.robot.unplanned.openings import finger_joints
from steap_ros.robot.unplanned.posing import (
    unplanned_joints,
    unplanned_joints_above,
    with_unplanned_joints,
)
from steap_ros.sensors.optical_frames import why_not_optical

# How far a joint has to move before `LiveRobot.robot` follows. It is more than an encoder's noise.
_ANGLE_STEP = 0.01  # radians
_LENGTH_STEP = 0.004  # metres
_COUPLING_STEPS = 5  # such steps that a coupled joint may be from where its leader puts it
_LIMIT_TOLERANCE = 0.1  # metres or radians that a joint may be reported beyond its limits
# Seconds from a joint's last report to a reading that it places.
MAX_GAP_IN_MOTION = 0.25
MAX_GAP_AT_REST = 2.0
_MAX_AGE_IN_MOTION = 0.5  # seconds from a moving joint's last report to the present
_SPEED_WINDOW = 0.1  # seconds
_NEGLIGIBLE = 1e-3  # metres or radians


class PlacementError(InputError):
    """It is not known where on the robot a reading was taken."""


class NotOpticalError(PlacementError):
    """A depth image names a camera's body, so the direction of its rays could only be guessed."""


class LiveRobot:
    """Follows the unplanned joints and the attached objects.

    A joint that has never been reported is taken to be where the robot file says.
    If the robot `reports_all_joints`, a sensor on such a joint cannot be placed instead.

    Attributes:
        robot: The present model. It is the same object until something has changed.
        positions: Where the unplanned joints are in that model, if not where the file has them.
    """

    def __init__(self, robot: Robot, reports_all_joints: bool = False) -> None:
        self.robot = robot
        self.positions: dict[str, float] = {}
        self._loaded = robot
        self._holding = robot  # with the attached objects, and with its joints as loaded
        self._reports_all_joints = reports_all_joints
        self._defaults = unplanned_joints(robot)
        self._histories: dict[str, History] = {}
        self._fingers = set(finger_joints(robot))
        self._faults: dict[str, str] = {}  # by joint
        self._driven_positions: dict[str, float] = {}  # the last reported, if joints are coupled

    @property
    def fault(self) -> str | None:
        """Why the robot's shape is unknown, if a joint is reported where it cannot be."""
        return next(iter(self._faults.values()), None)

    def problem(self, now: float) -> str | None:
        """The `fault`, or else a joint that has moved and is no longer reported.

        Fingers do not count, since plans allow for all of their positions.
        """
        for name in self.positions.keys() - self._fingers:
            max_age = _MAX_AGE_IN_MOTION if self._speed_of(name) else MAX_GAP_AT_REST
            if not abs(now - self._histories[name].latest_stamp) <= max_age:
                return self.fault or f"the joint '{name}' has moved, and is no longer reported"
        return self.fault

    def add_joint_states(self, message: JointStates) -> bool:
        """Take the unplanned joints from a message. Returns whether `robot` has changed."""
        has_moved = False
        for name, position in zip(message.names, message.positions, strict=False):
            if name in self._defaults and math.isfinite(position):
                has_moved |= self._add_joint(name, message.stamp, position)
            elif name in self._histories and name not in self._fingers:
                self._faults[name] = f"joint '{name}' is {position}"
        self._check_coupling(message)
        if has_moved:
            self.robot = with_unplanned_joints(self._holding, self.positions)
        return has_moved

    def set_attached_objects(self, objects_tool: Mapping[str, Shape]) -> bool:
        """Take what the tool holds. Returns whether `robot` has changed."""
        if _as_plain_values(objects_tool) == _as_plain_values(self._holding.attached_objects):
            return False  # Fitting spheres to the objects is slow.
        self._holding = with_attached_objects(self._loaded, objects_tool, self._loaded.home)
        self.robot = with_unplanned_joints(self._holding, self.positions)
        return True

    def at_reading(self, reading: RangeReading) -> Robot:
        """The model at a reading's stamp, with the reading's frame among its links.

        Raises `PlacementError` if the frame, or a joint that carries it, is not known, or if a
        depth image's frame is not an optical one.
        """
        mount = None if reading.frame in self._loaded.links else reading.mount
        link = mount.link if mount else reading.frame
        if link not in self._loaded.links:
            raise PlacementError(
                f"its frame '{link}' is not a link of the robot, and tf does not tie it to one; "
                f"{format_choices(link, self._loaded.links)}"
            )
        if reading.kind == "depth":
            T_base_link = self._loaded.T_map_link(link, self._loaded.home)
            T_base_frame = T_base_link @ mount.T_link_sensor if mount else T_base_link
            if problem := why_not_optical(reading.frame, T_base_frame):
                raise NotOpticalError(problem)
        if self._histories or self._reports_all_joints:
            for name in sorted(unplanned_joints_above(self._loaded, link) & self._defaults.keys()):
                self._require_report(name, reading.stamp)
        robot = self.at(reading.stamp)
        if not mount:
            return robot
        body, T_body_link = robot.links[link]
        frame = LinkFrame(body, T_body_link @ mount.T_link_sensor)
        return replace(robot, links=robot.links | {reading.frame: frame})

    def at(self, stamp: float) -> Robot:
        """The model with the unplanned joints as they were at a time."""
        positions = {name: self._position_at(name, stamp) for name in self._histories}
        in_model = self._defaults | self.positions
        if all(abs(in_model[name] - value) < _NEGLIGIBLE for name, value in positions.items()):
            return self.robot
        return with_unplanned_joints(self._holding, positions)

    def _check_coupling(self, message: JointStates) -> None:
        """The model is wrong about the robot's shape if a coupled joint goes its own way."""
        description = self._loaded.description
        if not description.coupled:
            return
        reported = dict(zip(message.names, message.positions, strict=False))
        driven = reported.keys() & self._loaded.driven_joint_names
        self._driven_positions |= {name: reported[name] for name in driven}
        for name, entry in description.coupled.items():
            pair = self._driven_positions.keys() & {name, entry.follows}
            both = {joint: self._driven_positions[joint] for joint in pair}
            tolerance = _COUPLING_STEPS * self._step_of(name)
            self._faults.pop(name, None)
            if mismatch := coupling_mismatch(description, both, tolerance):
                self._faults[name] = mismatch

    def _add_joint(self, name: str, stamp: float, reported: float) -> bool:
        """Returns whether the joint has moved enough for `positions` to follow."""
        joint = self._loaded.urdf.joints[name]
        within_limits = joint.clamped(reported)
        position = within_limits if name in self._fingers else reported
        # A passive joint, such as a caster's, may well turn past the limits of its URDF.
        has_true_limits = joint.kind == "prismatic" or name in self._loaded.description.locked
        if has_true_limits and abs(position - within_limits) > _LIMIT_TOLERANCE:
            self._faults[name] = f"joint '{name}' is {joint.limit_violation(reported)}"
            return False
        self._faults.pop(name, None)
        if name not in self._histories:
            self._histories[name] = History(np.array([joint.kind == "continuous"]))
        if not self._histories[name].add(stamp, np.array([position])):
            return False
        if abs(position - self.positions.get(name, self._defaults[name])) < self._step_of(name):
            return False
        self.positions = self.positions | {name: position}
        return True

    def _step_of(self, name: str) -> float:
        return _LENGTH_STEP if self._loaded.urdf.joints[name].kind == "prismatic" else _ANGLE_STEP

    def _speed_of(self, name: str) -> float:
        """A joint's last speed, or zero if that could be noise."""
        history = self._histories[name]
        newest = history.latest_stamp
        change = float((history.at(newest) - history.at(newest - _SPEED_WINDOW))[0])
        return change / _SPEED_WINDOW if abs(change) > self._step_of(name) else 0.0

    def _position_at(self, name: str, stamp: float) -> float:
        """A reading may overtake a joint's report, so the joint goes on at its last speed."""
        history = self._histories[name]
        gap = stamp - history.latest_stamp
        motion = gap * self._speed_of(name) if 0 < gap <= MAX_GAP_IN_MOTION else 0.0
        return float(history.at(stamp)[0]) + motion

    def _require_report(self, name: str, stamp: float) -> None:
        history = self._histories.get(name)
        if history is None:
            if self._reports_all_joints:
                raise PlacementError(f"the joint '{name}' carries it, and has not been reported")
            return
        max_gap = MAX_GAP_IN_MOTION if self._speed_of(name) else MAX_GAP_AT_REST
        if not history.covers(stamp, max_gap):
            raise PlacementError(f"the joint '{name}' carries it, and is no longer reported")


def _as_plain_values(shapes: Mapping[str, Shape]) -> dict[str, object]:
    return {
        name: (shape.kind, shape.half_extents.tolist(), shape.T_parent_shape.tolist())
        for name, shape in shapes.items()
    }
