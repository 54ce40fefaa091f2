"""Conversions of poses and spheres for the markers of rviz2."""

import numpy as np
from geometry_msgs.msg import Point, Pose, Transform, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.conversions import read_transform, write_transform

_MIN_SPHERE_RADIUS = 0.01  # metres


def read_pose_3d(pose: Pose) -> FloatArray:
    """A pose as a (4, 4) matrix. Raises `InputError` if it is not finite, or has no rotation."""
    position = pose.position
    translation = Vector3(x=position.x, y=position.y, z=position.z)
    return read_transform(Transform(translation=translation, rotation=pose.orientation))


def write_pose_3d(T: FloatArray) -> Pose:
    """A (4, 4) matrix as a pose."""
    x, y, z = T[:3, 3].tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=write_transform(T).rotation)


def sphere_markers(
    header: Header, namespace: str, spheres: FloatArray, color: ColorRGBA
) -> list[Marker]:
    """Markers for (S, 4) spheres: one list for each radius, rounded to the centimetre."""
    markers = []
    radii = np.maximum(spheres[:, 3].round(2), _MIN_SPHERE_RADIUS)
    for index, radius in enumerate(np.unique(radii).tolist()):
        marker = Marker(header=header, ns=namespace, id=index, type=Marker.SPHERE_LIST, color=color)
        marker.scale = Vector3(x=2 * radius, y=2 * radius, z=2 * radius)
        marker.points = [Point(x=x, y=y, z=z) for x, y, z, _ in spheres[radii == radius].tolist()]
        markers.append(marker)
    return markers
