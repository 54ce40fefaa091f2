"""What the planner shows in rviz2. A topic without subscribers costs nothing."""

import math
from collections import deque

import numpy as np
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid, Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.sightings import Sightings
from steap_ros.navigation.navigator import Navigator
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode

_PERIOD, _SLICE_PERIOD = 0.5, 2.0  # seconds
_TRAIL_STEP, _TRAIL_LENGTH = 0.05, 400  # metres between poses, and poses
_GHOSTS = 6  # The last is at the goal.
_SLICE_HEIGHT, _SLICE_REACH, _SLICE_CELLS = (
    0.3,
    1.0,
    500,
)  # metres, metres, and the most along a side
_ESTIMATED, _PLANNED = (
    ColorRGBA(r=0.9, g=0.15, b=0.15, a=0.3),
    ColorRGBA(r=0.1, g=0.4, b=0.9, a=0.15),
)
_KNOWN = ColorRGBA(r=0.2, g=0.65, b=0.6, a=0.7)
_SIGHTED = ColorRGBA(r=0.95, g=0.55, b=0.1, a=0.8)


class PathDisplay:
    """Where the base has been lately."""

    def __init__(self, node: SteapNode, topic: str) -> None:
        self._publisher, self._frame = (
            node.create_publisher(Path, topic, 1),
            node.settings.frames.map,
        )
        self.poses: deque[FloatArray] = deque(maxlen=_TRAIL_LENGTH)
        self._last = -math.inf

    def add(self, stamp: float, T_map_base: FloatArray) -> None:
        """Note a (3,) pose, and publish the path if it is time."""
        if not self.poses or math.dist(T_map_base[:2], self.poses[-1][:2]) > _TRAIL_STEP:
            self.poses.append(T_map_base.copy())
        if abs(stamp - self._last) >= _PERIOD and self._publisher.get_subscription_count():
            self._last, head = stamp, conversions.header(stamp, self._frame)
            self._publisher.publish(
                conversions.write_path(head, np.array([*self.poses, T_map_base]))
            )


class Visualization:
    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node, self._navigator = node, navigator
        self._estimated = PathDisplay(node, "steap/estimated_path")
        self._planned = node.create_publisher(Path, "steap/planned_path", 1)
        self._markers = node.create_publisher(MarkerArray, "steap/markers", 1)
        self._slice = node.create_publisher(OccupancyGrid, "steap/field_slice", 1)
        self._last = self._last_slice = -math.inf
        self._had_plan = False

    def update(self) -> None:
        navigator, now, frame = self._navigator, self._node.now(), self._node.settings.frames.map
        world, estimator, plan = navigator.inputs.world, navigator.estimator, navigator.plan
        if (
            world
            and abs(now - self._last_slice) >= _SLICE_PERIOD
            and self._slice.get_subscription_count()
        ):
            self._last_slice = now
            self._slice.publish(field_slice(conversions.header(now, frame), world))
        if estimator is None:
            self._estimated.poses.clear()
            return
        self._estimated.add(now, estimator.configuration[:3])
        if abs(now - self._last) < _PERIOD and self._had_plan == bool(plan):
            return
        self._last, self._had_plan, head = now, bool(plan), conversions.header(now, frame)
        ahead = plan.configurations if plan else np.empty((0, 3))
        if self._planned.get_subscription_count():
            self._planned.publish(conversions.write_path(head, ahead))
        if self._markers.get_subscription_count():
            markers = [Marker(header=head, action=Marker.DELETEALL)]
            markers += _spheres(
                head, "estimate", navigator.robot.balls(estimator.configuration), _ESTIMATED
            )
            if plan:
                ghosts = ahead[:: -math.ceil(len(ahead) / _GHOSTS)]
                markers += _spheres(
                    head, "plan", np.vstack([*map(navigator.robot.balls, ghosts)]), _PLANNED
                )
            markers += _spheres(head, "sightings", _as_balls(navigator.inputs.sightings), _SIGHTED)
            markers += [
                _object(head, *entry) for entry in enumerate(navigator.scene.objects.values())
            ]
            self._markers.publish(MarkerArray(markers=markers))


def field_slice(head: Header, world: Map) -> OccupancyGrid:
    """A level cut through the obstacles' field: 100 inside them, and from 98 at their surface to 0 far away."""
    grid, message = world.grid, OccupancyGrid(header=head)
    layer = int(np.clip((_SLICE_HEIGHT - grid.origin[2]) / grid.resolution, 0, grid.shape[2] - 1))
    step = math.ceil(max(grid.shape[:2]) / _SLICE_CELLS)
    metres = world.obstacle_values[step // 2 :: step, step // 2 :: step, layer]
    message.info.resolution = float(step * grid.resolution)
    message.info.width, message.info.height = metres.shape
    message.info.origin = conversions.write_pose(np.array([*grid.origin[:2], grid.yaw]))
    message.info.origin.position.z = _SLICE_HEIGHT
    message.data = conversions.packed(
        "b", np.where(metres < 0, 100, 98 * np.clip(1 - metres / _SLICE_REACH, 0, 1)).T
    )
    return message


def _as_balls(sightings: Sightings) -> FloatArray:
    """(S, 4) on the floor: small ones where something stands, and a mover's own size for each mover."""
    standing, moving = sightings.standing, sightings.moving
    radii = np.append(np.full(len(standing), 0.03), moving[:, 4])
    return np.column_stack([np.vstack([standing, moving[:, :2]]), radii, radii])


def _object(head: Header, index: int, shape: Shape) -> Marker:
    kind = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}[shape.kind]
    marker, transform = (
        Marker(header=head, ns="objects", id=index, type=kind, color=_KNOWN),
        conversions.write_transform(shape.T_parent_shape),
    )
    marker.pose.orientation, at = transform.rotation, transform.translation
    marker.pose.position = Point(x=at.x, y=at.y, z=at.z)
    marker.scale.x, marker.scale.y, marker.scale.z = (2 * shape.half).tolist()
    return marker


def _spheres(head: Header, name: str, balls: FloatArray, colour: ColorRGBA) -> list[Marker]:
    """(S, 4) centres and radii, as one list for each radius to the centimetre."""
    markers, radii = [], np.maximum(balls[:, 3].round(2), 0.01)
    for index, radius in enumerate(np.unique(radii).tolist()):
        marker = Marker(header=head, ns=name, id=index, type=Marker.SPHERE_LIST, color=colour)
        marker.scale = Vector3(x=2 * radius, y=2 * radius, z=2 * radius)
        marker.points = [Point(x=x, y=y, z=z) for x, y, z, _ in balls[radii == radius].tolist()]
        markers.append(marker)
    return markers
