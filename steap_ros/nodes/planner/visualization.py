"""The planner's displays for rviz2. Nothing is computed for a topic without subscribers."""

import math
from collections import deque

import numpy as np
from nav_msgs.msg import OccupancyGrid, Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.messages.sightings import Sightings
from steap_ros.navigation.navigator import Navigator
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.markers.shapes import sphere_markers

_PUBLISH_PERIOD = 0.5  # seconds, for paths and markers

_PATH_SPACING = 0.05  # metres between the poses of a driven path
_MAX_PATH_POSES = 400
_PLAN_PREVIEWS = 4  # how often the robot is drawn along the plan, the last time at the goal

_SLICE_PERIOD = 2.0  # seconds
_SLICE_HEIGHT = 0.3  # metres
_SLICE_MAX_DISTANCE = 1.0  # metres from an obstacle, at which the cost has fallen to 0
_SLICE_MAX_CELLS = 500  # along each side
_SLICE_SURFACE_COST = 98  # the highest value on the gradient of rviz2's costmap colours

_POINT_RADIUS = 0.03  # metres, for a point of an unmapped obstacle that stands still

_GOAL_RADIUS = 0.05  # metres
_GOAL_ARROW_SIZE = (0.7, 0.06, 0.06)  # metres
_MAX_WAYPOINT_ARROWS = 50

_GOAL_COLOR = ColorRGBA(r=0.1, g=0.25, b=0.8, a=1.0)
_ESTIMATE_COLOR = ColorRGBA(r=0.9, g=0.15, b=0.15, a=0.3)
_PLAN_COLOR = ColorRGBA(r=0.1, g=0.4, b=0.9, a=0.1)
_OBJECT_COLOR = ColorRGBA(r=0.2, g=0.65, b=0.6, a=0.7)
_SIGHTING_COLOR = ColorRGBA(r=0.95, g=0.55, b=0.1, a=0.8)

_MARKER_TYPES = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}


class PathPublisher:
    """Publishes the path that the base has driven recently."""

    def __init__(self, node: SteapNode, topic: str) -> None:
        self._publisher = node.create_publisher(Path, topic, 1)
        self._map_frame = node.settings.frames.map
        self._poses: deque[FloatArray] = deque(maxlen=_MAX_PATH_POSES)
        self._last_publish_time = -math.inf

    def add(self, stamp: float, T_map_base: FloatArray) -> None:
        """Extend the path to a pose (x, y, yaw), and publish it if that is due."""
        if not self._poses or math.dist(T_map_base[:2], self._poses[-1][:2]) > _PATH_SPACING:
            self._poses.append(T_map_base.copy())
        is_due = abs(stamp - self._last_publish_time) >= _PUBLISH_PERIOD
        if is_due and self._publisher.get_subscription_count():
            self._last_publish_time = stamp
            header = conversions.write_header(stamp, self._map_frame)
            poses = np.array([*self._poses, T_map_base])
            self._publisher.publish(conversions.write_path(header, poses))

    def clear(self) -> None:
        """Forget the path so far."""
        self._poses.clear()


class Visualization:
    """Publishes the estimated and the planned path, markers, and a slice of the distance field."""

    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node = node
        self._navigator = navigator
        self._map_frame = node.settings.frames.map
        self._estimated_path = PathPublisher(node, "steap/estimated_path")
        self._plan_publisher = node.create_publisher(Path, "steap/planned_path", 1)
        self._marker_publisher = node.create_publisher(MarkerArray, "steap/markers", 1)
        self._slice_publisher = node.create_publisher(OccupancyGrid, "steap/field_slice", 1)
        self._last_publish_time = -math.inf
        self._last_slice_time = -math.inf
        self._had_plan = False

    def update(self) -> None:
        """Publish whatever is due. Call this after each step of the planner."""
        navigator = self._navigator
        now = self._node.now()
        estimator = navigator.estimator
        plan = navigator.plan
        self._publish_slice(now)
        if estimator is None:
            self._estimated_path.clear()
            self._withdraw_plan(now)
            return
        self._estimated_path.add(now, estimator.configuration[:3])

        if abs(now - self._last_publish_time) < _PUBLISH_PERIOD and self._had_plan == bool(plan):
            return
        self._last_publish_time = now
        self._had_plan = bool(plan)
        header = conversions.write_header(now, self._map_frame)
        planned = plan.configurations if plan else np.empty((0, 3))
        if self._plan_publisher.get_subscription_count():
            self._plan_publisher.publish(conversions.write_path(header, planned))
        if self._marker_publisher.get_subscription_count():
            self._marker_publisher.publish(self._markers(header, estimator.configuration, planned))

    def _withdraw_plan(self, now: float) -> None:
        if self._had_plan:
            self._had_plan = False
            header = conversions.write_header(now, self._map_frame)
            self._plan_publisher.publish(Path(header=header))
            self._marker_publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))

    def _publish_slice(self, now: float) -> None:
        world = self._navigator.inputs.world
        is_due = abs(now - self._last_slice_time) >= _SLICE_PERIOD
        if world and is_due and self._slice_publisher.get_subscription_count():
            self._last_slice_time = now
            header = conversions.write_header(now, self._map_frame)
            self._slice_publisher.publish(_field_slice(header, world))

    def _markers(self, header: Header, estimated: FloatArray, planned: FloatArray) -> MarkerArray:
        """The robot at its (d,) estimate and along its (N, d) plan, its goal, and obstacles."""
        navigator = self._navigator
        markers = [Marker(header=header, action=Marker.DELETEALL)]
        spheres = navigator.robot.spheres_in_map(estimated)
        markers += sphere_markers(header, "estimate", spheres, _ESTIMATE_COLOR)
        if len(planned):
            stride = math.ceil(len(planned) / _PLAN_PREVIEWS)
            spheres = np.vstack([*map(navigator.robot.spheres_in_map, planned[::-stride])])
            markers += sphere_markers(header, "plan", spheres, _PLAN_COLOR)
        if navigator.task:
            markers += _goal_markers(header, navigator.task.request)
        spheres = _sighting_spheres(navigator.inputs.sightings)
        markers += sphere_markers(header, "sightings", spheres, _SIGHTING_COLOR)
        for index, shape in enumerate(navigator.scene.objects.values()):
            markers.append(_object_marker(header, index, shape))
        return MarkerArray(markers=markers)


def _field_slice(header: Header, world: Map) -> OccupancyGrid:
    """A horizontal slice of the obstacle field, as a costmap that falls off with the distance."""
    grid = world.grid
    layer = int(np.clip((_SLICE_HEIGHT - grid.origin[2]) / grid.resolution, 0, grid.shape[2] - 1))
    stride = math.ceil(max(grid.shape[:2]) / _SLICE_MAX_CELLS)
    distances = world.obstacle_values[stride // 2 :: stride, stride // 2 :: stride, layer]
    closeness = np.clip(1 - distances / _SLICE_MAX_DISTANCE, 0, 1)
    costs = np.where(distances < 0, conversions.OCCUPIED_CELL, _SLICE_SURFACE_COST * closeness)

    message = OccupancyGrid(header=header)
    message.info.resolution = float(stride * grid.resolution)
    message.info.width, message.info.height = distances.shape
    message.info.origin = conversions.write_grid_origin(grid)
    message.info.origin.position.z = _SLICE_HEIGHT
    message.data = conversions.to_ros_array("b", costs.T)
    return message


def _sighting_spheres(sightings: Sightings) -> FloatArray:
    """(S, 4) spheres on the floor: small for standing points, and full size for what moves."""
    standing, moving = sightings.standing, sightings.moving
    moving_radii = moving[:, 4]
    radii = np.append(np.full(len(standing), _POINT_RADIUS), moving_radii)
    positions = np.vstack([standing, moving[:, :2]])
    return np.column_stack([positions, radii, radii])


def _goal_markers(header: Header, goal: Goal) -> list[Marker]:
    """An arrow on the floor for each pose of the base, and a ball for the tool's position."""
    markers = []
    if goal.tool is not None:
        ball = np.append(np.asarray(goal.tool)[:3], _GOAL_RADIUS)
        markers += sphere_markers(header, "goal", ball[None], _GOAL_COLOR)
    poses = list(goal.waypoints[:_MAX_WAYPOINT_ARROWS])
    if goal.base is not None:
        poses.append(goal.base)
    for T_map_base in poses:
        arrow = Marker(header=header, ns="goal", id=len(markers), type=Marker.ARROW)
        arrow.pose = conversions.write_pose(np.asarray(T_map_base))
        arrow.scale.x, arrow.scale.y, arrow.scale.z = _GOAL_ARROW_SIZE
        arrow.color = _GOAL_COLOR
        markers.append(arrow)
    return markers


def _object_marker(header: Header, index: int, shape: Shape) -> Marker:
    marker_type = _MARKER_TYPES[shape.kind]
    marker = Marker(header=header, ns="objects", id=index, type=marker_type, color=_OBJECT_COLOR)
    marker.pose = conversions.write_pose_3d(shape.T_parent_shape)
    marker.scale.x, marker.scale.y, marker.scale.z = (2 * shape.half_extents).tolist()
    return marker
