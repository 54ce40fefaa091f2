"""Zones as messages: requests of `steap/change_zones`, and markers for rviz2."""

import math
from collections.abc import Mapping

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from steap_msgs import msg
from steap_msgs.srv import ChangeZones
from visualization_msgs.msg import Marker, MarkerArray

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import validate
from steap_ros.mapping.grid import Grid
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.markers.shapes import SPACE_WIDTH
from steap_ros.zones.site import Polygon
from steap_ros.zones.zone import MAX_ZONES, MaskZone, PolygonZone, Zone, ZoneChange, ZoneType

_KEEP_OUT_COLOR = ColorRGBA(r=0.85, g=0.1, b=0.1, a=0.6)
_SPEED_COLOR = ColorRGBA(r=0.7, g=0.5, b=0.0, a=0.9)
_MARKER_HEIGHT = 0.02  # metres above the floor
_OUTLINE_WIDTH = 0.05  # metres
_TEXT_HEIGHT = 0.2  # metres
_MAX_MASK_ROWS = 300  # A larger mask is drawn more coarsely.


def read_zone_change(node: SteapNode, request: ChangeZones.Request) -> ZoneChange:
    """The change in a request. Raises `InputError` if any part of it is invalid."""
    if len(request.add) > MAX_ZONES:
        raise InputError(f"there are {len(request.add)} zones to add; the limit is {MAX_ZONES}")
    added: dict[str, Zone] = {}
    for message in request.add:
        if message.name in added:
            raise InputError(f"two zones are named '{message.name}'")
        added[message.name] = _read_zone(node, message)
    return ZoneChange(list(request.remove), added)


def write_zone_change(change: ZoneChange) -> ChangeZones.Request:
    """The request for a change that adds no masks."""
    request = ChangeZones.Request(remove=list(change.remove))
    for name, zone in change.add.items():
        assert isinstance(zone, PolygonZone)
        polygon = _points(zone.corners_map, 0.0)
        request.add.append(
            msg.Zone(name=name, type=int(zone.type), limit=zone.limit, polygon=polygon)
        )
    return request


def write_zone_markers(header: Header, zones: Mapping[str, Zone]) -> MarkerArray:
    """Markers in place of all earlier ones: a polygon's outline and name, and a mask's cells."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for name, zone in zones.items():
        color = _KEEP_OUT_COLOR if zone.type is ZoneType.KEEP_OUT else _SPEED_COLOR
        area = Marker(header=header, ns=name, id=1, color=color)
        markers.append(area)
        if isinstance(zone, MaskZone):
            area.type = Marker.LINE_LIST
            ends_map, area.scale.x = _rows_of_cells(zone)
            area.points = _points(ends_map, _MARKER_HEIGHT)
            continue
        area.type = Marker.LINE_STRIP
        area.scale.x = _OUTLINE_WIDTH
        area.points = _points(np.vstack([zone.corners_map, zone.corners_map[0]]), _MARKER_HEIGHT)
        label = Marker(header=header, ns=name, id=2, color=color, type=Marker.TEXT_VIEW_FACING)
        label.text = name if zone.type is ZoneType.KEEP_OUT else f"{name}\n{_limit(zone)}"
        label.scale.x = SPACE_WIDTH
        label.scale.z = _TEXT_HEIGHT
        (label.pose.position,) = _points(zone.corners_map.mean(axis=0)[None], _TEXT_HEIGHT)
        markers.append(label)
    return MarkerArray(markers=markers)


def _read_zone(node: SteapNode, message: msg.Zone) -> PolygonZone:
    source = f"the zone '{message.name}'"
    if message.type not in list(ZoneType):
        choices = ", ".join(f"{one.name} ({one.value})" for one in ZoneType)
        raise InputError(f"{source}: its type is {message.type}; choose from {choices}")
    zone_type = ZoneType(message.type)
    if zone_type is ZoneType.KEEP_OUT and message.limit:
        raise InputError(f"{source} has a limit, so its type should be PERCENT (1) or SPEED (2)")
    frame, map_frame = message.frame_id.lstrip("/"), node.settings.frames.map
    if frame not in ("", map_frame):
        raise InputError(f"{source} is in the frame '{frame}', not in '{map_frame}'")
    limit = {} if zone_type is ZoneType.KEEP_OUT else {zone_type.name.lower(): message.limit}
    corners = [(point.x, point.y) for point in message.polygon]
    return validate(Polygon, {"polygon": corners, **limit}, source).zone


def _limit(zone: PolygonZone) -> str:
    return f"{zone.limit:g}{'%' if zone.type is ZoneType.PERCENT else 'm/s'}"


def _rows_of_cells(mask: MaskZone) -> tuple[FloatArray, float]:
    """The (2 N, 2) ends of lines that cover a mask's zone, and their width in metres."""
    low, high = mask.bounds
    resolution = max(mask.grid.resolution, float((high - low).max()) / _MAX_MASK_ROWS)
    grid = Grid.from_bounds([*low, 0.0], [*high, 0.0], resolution)
    is_inside = np.pad(mask.paint(grid) < math.inf, ((0, 0), (1, 1)))
    edges = np.argwhere(is_inside[:, 1:] != is_inside[:, :-1])
    return low + resolution * (edges + np.array([0.5, 0.0])), resolution


def _points(positions_map: FloatArray, height: float) -> list[Point]:
    return [Point(x=x, y=y, z=height) for x, y in positions_map.tolist()]
