"""The shapes of a moveit_msgs/CollisionObject. A function here raises `InputError` for bad ones."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Pose, Quaternion
from shape_msgs.msg import SolidPrimitive

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.messages.scene import MAX_OBJECTS
from steap_ros.nodes.common.conversions import read_pose_3d

_MIN_HALF_EXTENT = 0.0005  # metres. A flat shape gets this much on each side.
_MAX_LENGTH = 1e5  # metres
_MAX_VERTICES = 100_000  # of one object
# Each type's name, and what its dimensions mean.
_PRIMITIVES = {
    SolidPrimitive.BOX: ("box", ("x", "y", "z")),
    SolidPrimitive.SPHERE: ("sphere", ("radius",)),
    SolidPrimitive.CYLINDER: ("cylinder", ("height", "radius")),
    SolidPrimitive.CONE: ("cone", ("height", "radius")),
    SolidPrimitive.PRISM: ("prism", ("height",)),
}


class Geometry(NamedTuple):
    """What a message says of an object's shapes."""

    T_header_object: FloatArray  # (4, 4)
    shapes: list[Shape]  # in the object's frame
    enclosed: list[str]  # the kinds of shape that a larger one stands in for


def read_geometry(message: Any) -> Geometry:
    """The shapes of an ADD or an APPEND."""
    if message.planes:
        raise InputError("a plane has no bounds, so give it as a box")
    count = len(message.primitives) + len(message.meshes)
    if not 0 < count <= MAX_OBJECTS:
        raise InputError(f"it has {count} shapes, and should have from 1 to {MAX_OBJECTS}")
    if sum(len(mesh.vertices) for mesh in message.meshes) > _MAX_VERTICES:
        raise InputError(f"its meshes have over {_MAX_VERTICES:,} vertices")
    shapes = [*map(_read_primitive, message.primitives), *map(_read_mesh, message.meshes)]
    poses = [
        *_read_poses(message.primitive_poses, len(message.primitives), "primitive"),
        *_read_poses(message.mesh_poses, len(message.meshes), "mesh"),
    ]
    kinds = {_PRIMITIVES[primitive.type][0] for primitive in message.primitives}
    enclosed = sorted(kinds & {"cone", "prism"}) + (["mesh"] if message.meshes else [])

    T_header_object = read_pose(message.pose)
    # As in MoveIt, the pose of an only shape stands in for an object's pose that was left unset.
    if count == 1 and np.array_equal(T_header_object, np.eye(4)):
        return Geometry(poses[0], shapes, enclosed)
    return Geometry(T_header_object, list(map(Shape.transformed, shapes, poses)), enclosed)


def read_pose(pose: Pose) -> FloatArray:
    """A pose as a (4, 4) matrix. A quaternion of four zeros was left unset, and is no rotation."""
    q = pose.orientation
    rotation = q if any((q.x, q.y, q.z, q.w)) else Quaternion(w=1.0)
    try:
        return read_pose_3d(Pose(position=pose.position, orientation=rotation))
    except InputError:
        raise InputError("a pose holds a NaN, an infinity or an invalid quaternion") from None


def _read_poses(poses: Sequence[Pose], count: int, kind: str) -> list[FloatArray]:
    """A pose for each of `count` shapes. One that is missing is the identity."""
    if len(poses) > count:
        raise InputError(f"it has {len(poses)} {kind}_poses for {count} shapes of that kind")
    return [*map(read_pose, poses), *itertools.repeat(np.eye(4), count - len(poses))]


def _read_primitive(primitive: SolidPrimitive) -> Shape:
    if primitive.type not in _PRIMITIVES:
        raise InputError(f"a primitive has the type {primitive.type}, and not one from 1 to 5")
    kind, names = _PRIMITIVES[primitive.type]
    sizes = np.array(primitive.dimensions[: len(names)])
    if len(sizes) < len(names) or not ((sizes >= 0) & (sizes <= _MAX_LENGTH)).all():
        raise InputError(
            f"the dimensions of a {kind} are [{', '.join(names)}], each from 0 to "
            f"{_MAX_LENGTH:g} m, and not {list(primitive.dimensions)}"
        )
    if kind == "prism":
        ends = (-sizes[0] / 2, sizes[0] / 2)
        return _box_around([(p.x, p.y, z) for p in primitive.polygon.points for z in ends], kind)
    if kind == "box":
        return Shape("box", np.maximum(sizes / 2, _MIN_HALF_EXTENT), np.eye(4))
    if kind == "sphere":
        return Shape("sphere", np.maximum(sizes.repeat(3), _MIN_HALF_EXTENT), np.eye(4))
    height, radius = sizes
    return Shape("cylinder", np.maximum([radius, radius, height / 2], _MIN_HALF_EXTENT), np.eye(4))


def _read_mesh(mesh: Any) -> Shape:
    return _box_around([(vertex.x, vertex.y, vertex.z) for vertex in mesh.vertices], "mesh")


def _box_around(corners: list[tuple[float, float, float]], kind: str) -> Shape:
    points = np.array(corners)
    if not (corners and (np.abs(points) <= _MAX_LENGTH / 2).all()):
        raise InputError(f"a {kind} has no points, or one that is NaN or absurdly far away")
    low, high = points.min(axis=0), points.max(axis=0)
    T_parent_box = se3.from_rpy((low + high) / 2, np.zeros(3))
    return Shape("box", np.maximum((high - low) / 2, _MIN_HALF_EXTENT), T_parent_box)
