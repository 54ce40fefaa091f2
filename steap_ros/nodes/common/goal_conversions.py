"""Goals and known objects, to and from ROS messages. A message that cannot be used raises `InputError`."""

from collections.abc import Iterable, Mapping

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Vector3
from steap_msgs.action import Move
from steap_msgs.msg import Scene as SceneMessage
from steap_msgs.msg import SceneChange as ChangeMessage
from steap_msgs.msg import Solid

from steap_ros.errors import InputError
from steap_ros.files import choices, validate
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import Box, Cylinder, Sphere
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import MAX_HELD, MAX_OBJECTS, Scene, SceneChange
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode
from steap_ros.robot.model import Robot

_SIZES = {"box": ("x", "y", "z"), "cylinder": ("radius", "height"), "sphere": ("radius",)}


def read_goal(node: SteapNode, robot: Robot, message: Move.Goal) -> Goal:
    names, positions, kind = message.joint_names, message.joint_positions, message.target
    if len(names) != len(positions) or len(set(names)) != len(names):
        raise InputError("joint_names should name each of joint_positions, and no joint twice")
    if kind > Move.Goal.JOINTS:
        raise InputError(
            f"target is {kind}; choose from BASE (0), TOOL_POSITION (1), TOOL_POSE (2), JOINTS (3)"
        )
    for place in (message.base, message.tool, *message.waypoints):
        node.require_map_frame(place.header)
    tool = _numbers_of(message.tool.pose)
    has_base, has_tool = message.base != PoseStamped(), message.tool != PoseStamped()
    # A field that is passed over would end in an arrival somewhere else.
    if has_tool and kind not in (Move.Goal.TOOL_POSITION, Move.Goal.TOOL_POSE):
        raise InputError("tool is set, but target is neither TOOL_POSITION (1) nor TOOL_POSE (2)")
    if has_base and kind != Move.Goal.BASE:
        raise InputError("base is set, but target is not BASE (0)")
    if kind == Move.Goal.BASE and names and not (has_base or robot.is_fixed):
        raise InputError(
            "only joints are set: make target JOINTS (3), or for the map's origin give base a frame_id"
        )
    up = message.up.x, message.up.y, message.up.z
    return Goal(
        conversions.read_pose(message.base.pose)
        if kind == Move.Goal.BASE and (has_base or not names)
        else None,
        {Move.Goal.TOOL_POSITION: tool[:3], Move.Goal.TOOL_POSE: tool}.get(kind),
        dict(zip(names, positions, strict=True)),
        [conversions.read_pose(place.pose) for place in message.waypoints],
        message.upright or None,
        up if any(up) else None,
    )


def write_goal(goal: Goal, frame: str) -> Move.Goal:
    message = Move.Goal(
        joint_names=list(goal.joints), joint_positions=list(map(float, goal.joints.values()))
    )
    message.target, message.upright = Move.Goal.JOINTS, float(goal.upright or 0)
    message.waypoints = [
        PoseStamped(pose=conversions.write_pose(np.asarray(pose))) for pose in goal.waypoints
    ]
    if goal.base is not None:
        message.target, message.base.pose = (
            Move.Goal.BASE,
            conversions.write_pose(np.asarray(goal.base)),
        )
        message.base.header.frame_id = frame
    if goal.tool is not None:
        message.target = Move.Goal.TOOL_POSE if np.size(goal.tool) > 3 else Move.Goal.TOOL_POSITION
        message.tool.pose = _pose_of(np.append(goal.tool, (0, 0, 0, 1)))
    if goal.up is not None:
        message.up = Vector3(
            **dict(zip("xyz", np.asarray(goal.up, dtype=float).tolist(), strict=True))
        )
    return message


def read_change(node: SteapNode, robot: Robot, message: ChangeMessage) -> SceneChange:
    return SceneChange(
        message.remove, *_read_solids(node, robot, message.add), message.detach, message.attach
    )


def write_change(change: SceneChange) -> ChangeMessage:
    """Without `add_to_hand`."""
    add = _write_solids(change.add, "")
    return ChangeMessage(
        remove=list(change.remove), add=add, detach=change.detach, attach=change.attach
    )


def read_scene(node: SteapNode, robot: Robot, message: SceneMessage) -> Scene:
    vacated = _read_solids(node, robot, message.vacated)[0]
    return Scene(*_read_solids(node, robot, message.objects), list(vacated.values()))


def write_scene(node: SteapNode, robot: Robot, scene: Scene) -> SceneMessage:
    held = (
        _write_solids(scene.held, node.settings.frames.prefixed(robot.tool)) if scene.held else []
    )
    vacated = _write_solids({str(index): shape for index, shape in enumerate(scene.vacated)}, "")
    return SceneMessage(objects=_write_solids(scene.objects, "") + held, vacated=vacated)


def _read_solids(
    node: SteapNode, robot: Robot, solids: list[Solid]
) -> tuple[dict[str, Shape], dict[str, Shape]]:
    """Those in the map frame, and those in the tool's."""
    if len(solids) > MAX_OBJECTS + MAX_HELD:
        raise InputError(f"there are {len(solids)} objects; the limit is {MAX_OBJECTS}")
    in_map, in_hand = dict[str, Shape](), dict[str, Shape]()
    for solid in solids:
        if not solid.name or solid.name in in_map or solid.name in in_hand:
            raise InputError("each object should have a name of its own")
        if solid.type not in _SIZES:
            raise InputError(
                f"object '{solid.name}': unknown type '{solid.type}'; {choices(solid.type, _SIZES)}"
            )
        if len(solid.size) != len(keys := _SIZES[solid.type]):
            raise InputError(
                f"object '{solid.name}': the size of a {solid.type} is [{', '.join(keys)}]"
            )
        is_held = (
            node.settings.frames.bare(solid.pose.header.frame_id.lstrip("/"))
            == robot.description.tool
        )
        if not is_held:
            node.require_map_frame(solid.pose.header)
        pose, sizes = _numbers_of(solid.pose.pose), dict(zip(keys, solid.size, strict=True))
        content = {"center": pose[:3], "quat": pose[3:]} | (
            {"size": list(solid.size)} if solid.type == "box" else sizes
        )
        kind: type[Box | Cylinder | Sphere] = (
            Box if solid.type == "box" else Cylinder if "height" in keys else Sphere
        )
        (in_hand if is_held else in_map)[solid.name] = validate(
            kind, content, f"object '{solid.name}'"
        ).shape
    return in_map, in_hand


def _write_solids(shapes: Mapping[str, Shape], frame: str) -> list[Solid]:
    solids = []
    for name, shape in shapes.items():
        (x, y, z), T = shape.half.tolist(), shape.T_parent_shape
        size = {"box": [2 * x, 2 * y, 2 * z], "cylinder": [x, 2 * z], "sphere": [x]}[shape.kind]
        pose = PoseStamped(
            header=conversions.header(0, frame), pose=_pose_of([*T[:3, 3], *se3.quaternion(T)])
        )
        solids.append(Solid(name=name, type=shape.kind, size=size, pose=pose))
    return solids


def _numbers_of(pose: Pose) -> list[float]:
    p, q = pose.position, pose.orientation
    return [p.x, p.y, p.z, q.x, q.y, q.z, q.w]


def _pose_of(values: Iterable[float]) -> Pose:
    x, y, z, qx, qy, qz, qw, *_ = map(float, values)
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))
