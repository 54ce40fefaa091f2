"""What the markers of rviz2 share: lists of spheres, and the spacing of text."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from steap_ros.arrays import FloatArray

SPACE_WIDTH = 0.1  # metres; by default, rviz2 draws spaces about a metre wide
_MIN_SPHERE_RADIUS = 0.01  # metres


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
