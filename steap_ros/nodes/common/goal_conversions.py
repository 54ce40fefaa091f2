"""Conversions between goals or known objects and ROS messages.

A function that reads an invalid message raises `InputError`.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Vector3
from steap_msgs.action import Move
from steap_msgs.msg import Scene as SceneMessage
from steap_msgs.msg import SceneChange as ChangeMessage
from steap_msgs.msg import Solid

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import format_choices, validate
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import Box, Cylinder, Sphere
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import MAX_HELD, MAX_OBJECTS, Scene, SceneChange
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode
from steap_ros.robot.model import Robot

# What the entries of a solid's `size` mean, for each type of solid.
_SIZE_NAMES = {"box": ("x", "y", "z"), "cylinder": ("radius", "height"), "sphere": ("radius",)}
_IDENTITY_QUATERNION = (0, 0, 0, 1)


class _Objects(NamedTuple):
    """Known objects by name."""

    in_map: dict[str, Shape]
    in_hand: dict[str, Shape]  # in the tool's frame


def read_goal(node: SteapNode, robot: Robot, message: Move.Goal) -> Goal:
    """The goal in a request of `Move` or `Plan`. Its scene change is read separately."""
    _check_goal(robot, message)
    base = None
    if message.target == Move.Goal.BASE and (_is_set(message.base) or not message.joint_names):
        base = read_base_pose(node, message.base)
    tool = None
    if message.target == Move.Goal.TOOL_POSITION:
        tool = _read_position(node, message.tool)
    elif message.target == Move.Goal.TOOL_POSE:
        tool = _read_pose_3d(_in_map(node, message.tool))
    joints = dict(zip(message.joint_names, message.joint_positions, strict=True))
    waypoints = [read_base_pose(node, waypoint) for waypoint in message.waypoints]
    up = (message.up.x, message.up.y, message.up.z)
    return Goal(base, tool, joints, waypoints, message.upright or None, up if any(up) else None)


def read_base_pose(node: SteapNode, stamped: PoseStamped) -> FloatArray:
    """A pose in any frame that the node knows, as x, y and yaw in the map frame."""
    return conversions.read_pose(_in_map(node, stamped))


def write_goal(goal: Goal, frame: str) -> Move.Goal:
    """A request of the `Move` action. `frame` is the name of the map frame."""
    message = Move.Goal(
        target=Move.Goal.JOINTS,
        joint_names=list(goal.joints),
        joint_positions=list(map(float, goal.joints.values())),
        upright=float(goal.upright or 0),
    )
    message.waypoints = [
        PoseStamped(pose=conversions.write_pose(np.asarray(pose))) for pose in goal.waypoints
    ]
    if goal.base is not None:
        message.target = Move.Goal.BASE
        message.base.pose = conversions.write_pose(np.asarray(goal.base))
        message.base.header.frame_id = frame
    if goal.tool is not None:
        message.target = Move.Goal.TOOL_POSE if np.size(goal.tool) > 3 else Move.Goal.TOOL_POSITION
        # The identity completes a position, and is ignored after a full pose.
        message.tool.pose = _write_pose_3d(np.append(goal.tool, _IDENTITY_QUATERNION))
    if goal.up is not None:
        x, y, z = np.asarray(goal.up, dtype=float).tolist()
        message.up = Vector3(x=x, y=y, z=z)
    return message


def read_scene_change(node: SteapNode, robot: Robot, message: ChangeMessage) -> SceneChange:
    """The scene change in a message. Solids in the tool's frame are added to the hand."""
    added = _read_solids(node, robot, message.add)
    return SceneChange(message.remove, added.in_map, added.in_hand, message.detach, message.attach)


def write_scene_change(change: SceneChange) -> ChangeMessage:
    """The message for a scene change, which leaves out its `add_to_hand`."""
    return ChangeMessage(
        remove=list(change.remove),
        add=_write_solids(change.add, ""),
        detach=change.detach,
        attach=change.attach,
    )


def read_scene(node: SteapNode, robot: Robot, message: SceneMessage) -> Scene:
    """The scene in a message. Solids in the tool's frame are those that the robot holds."""
    vacated = _read_solids(node, robot, message.vacated).in_map
    objects = _read_solids(node, robot, message.objects)
    return Scene(objects.in_map, objects.in_hand, list(vacated.values()))


def write_scene(node: SteapNode, robot: Robot, scene: Scene) -> SceneMessage:
    """The inverse of `read_scene`."""
    solids = _write_solids(scene.objects, "")
    if scene.attached:
        solids += _write_solids(scene.attached, node.settings.frames.prefixed(robot.tool))
    vacated = _write_solids({str(index): shape for index, shape in enumerate(scene.vacated)}, "")
    return SceneMessage(objects=solids, vacated=vacated)


def _check_goal(robot: Robot, message: Move.Goal) -> None:
    names = message.joint_names
    target = message.target
    if len(names) != len(message.joint_positions) or len(set(names)) != len(names):
        raise InputError("joint_names should name each of joint_positions, and no joint twice")
    if target > Move.Goal.JOINTS:
        raise InputError(
            f"target is {target}; "
            "choose from BASE (0), TOOL_POSITION (1), TOOL_POSE (2), JOINTS (3)"
        )

    # To ignore a field that is set would make the robot arrive somewhere else than was meant.
    if _is_set(message.tool) and target not in (Move.Goal.TOOL_POSITION, Move.Goal.TOOL_POSE):
        raise InputError("tool is set, but target is neither TOOL_POSITION (1) nor TOOL_POSE (2)")
    if _is_set(message.base) and target != Move.Goal.BASE:
        raise InputError("base is set, but target is not BASE (0)")
    if target == Move.Goal.BASE and names and not (_is_set(message.base) or robot.is_fixed):
        raise InputError(
            "only joints are set: make target JOINTS (3), "
            "or for the map's origin give base a frame_id"
        )


def _is_set(pose: PoseStamped) -> bool:
    return pose != PoseStamped()


def _read_solids(node: SteapNode, robot: Robot, solids: list[Solid]) -> _Objects:
    if len(solids) > MAX_OBJECTS + MAX_HELD:
        raise InputError(f"there are {len(solids)} objects; the limit is {MAX_OBJECTS}")
    objects = _Objects(in_map={}, in_hand={})
    for solid in solids:
        if not solid.name or solid.name in objects.in_map or solid.name in objects.in_hand:
            raise InputError("each object should have a name of its own")
        _check_type_and_size(solid)
        frame = node.settings.frames.bare(solid.pose.header.frame_id.lstrip("/"))
        if frame == robot.description.tool:
            objects.in_hand[solid.name] = _read_shape(solid, solid.pose.pose)
        else:
            objects.in_map[solid.name] = _read_shape(solid, _in_map(node, solid.pose))
    return objects


def _check_type_and_size(solid: Solid) -> None:
    if solid.type not in _SIZE_NAMES:
        hint = format_choices(solid.type, _SIZE_NAMES)
        raise InputError(f"object '{solid.name}': unknown type '{solid.type}'; {hint}")
    size_names = _SIZE_NAMES[solid.type]
    if len(solid.size) != len(size_names):
        raise InputError(
            f"object '{solid.name}': the size of a {solid.type} is [{', '.join(size_names)}]"
        )


def _read_shape(solid: Solid, pose_message: Pose) -> Shape:
    """Validate a solid by the same models as those in a world file."""
    pose = _read_pose_3d(pose_message)
    placement = {"center": pose[:3], "quat": pose[3:]}
    source = f"object '{solid.name}'"
    if solid.type == "box":
        return validate(Box, placement | {"size": list(solid.size)}, source).shape
    sizes = dict(zip(_SIZE_NAMES[solid.type], solid.size, strict=True))
    if solid.type == "cylinder":
        return validate(Cylinder, placement | sizes, source).shape
    return validate(Sphere, placement | sizes, source).shape


def _write_solids(shapes: Mapping[str, Shape], frame: str) -> list[Solid]:
    solids = []
    for name, shape in shapes.items():
        x, y, z = shape.half_extents.tolist()
        size = {"box": [2 * x, 2 * y, 2 * z], "cylinder": [x, 2 * z], "sphere": [x]}[shape.kind]
        pose = conversions.write_pose_3d(shape.T_parent_shape)
        stamped = PoseStamped(header=conversions.write_header(0, frame), pose=pose)
        solids.append(Solid(name=name, type=shape.kind, size=size, pose=stamped))
    return solids


def _in_map(node: SteapNode, stamped: PoseStamped) -> Pose:
    T_map_frame = node.locate(stamped.header)
    if T_map_frame is None:
        return stamped.pose
    return conversions.write_pose_3d(T_map_frame @ conversions.read_pose_3d(stamped.pose))


def _read_position(node: SteapNode, stamped: PoseStamped) -> list[float]:
    """The position in the map frame. The orientation is not read, so it may be anything."""
    position_only = PoseStamped(header=stamped.header, pose=Pose(position=stamped.pose.position))
    return _read_pose_3d(_in_map(node, position_only))[:3]


def _read_pose_3d(pose: Pose) -> list[float]:
    """The pose as x, y, z, qx, qy, qz, qw."""
    p, q = pose.position, pose.orientation
    return [p.x, p.y, p.z, q.x, q.y, q.z, q.w]


def _write_pose_3d(values: Iterable[float]) -> Pose:
    """The pose x, y, z, qx, qy, qz, qw. Further values are ignored."""
    x, y, z, qx, qy, qz, qw, *_ = map(float, values)
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))
