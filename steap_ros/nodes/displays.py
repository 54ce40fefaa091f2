"""What the planner shows in rviz2. A topic without subscribers costs nothing."""

import math
from collections import deque

import numpy as np
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from steap_ros.compiled import Array
from steap_ros.nodes import messages
from steap_ros.nodes.base import SteapNode
from steap_ros.planning.navigator import Navigator

_PERIOD = 0.5  # seconds
_TRAIL_STEP, _TRAIL_LENGTH = 0.05, 400  # metres between poses, and poses
_ESTIMATED, _PLANNED = ColorRGBA(r=0.9, g=0.15, b=0.15, a=0.6), ColorRGBA(r=0.1, g=0.4, b=0.9, a=0.2)


class Displays:
    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node, self._navigator = node, navigator
        self._estimated = node.create_publisher(Path, "steap/estimated_path", 1)
        self._planned = node.create_publisher(Path, "steap/planned_path", 1)
        self._markers = node.create_publisher(MarkerArray, "steap/markers", 1)
        self._trail: deque[Array] = deque(maxlen=_TRAIL_LENGTH)
        self._last, self._had_plan = -math.inf, False

    def update(self) -> None:
        estimator, plan, now = self._navigator.estimator, self._navigator.plan, self._node.now()
        if estimator is None:
            self._trail.clear()
            return
        here = estimator.configuration
        if not self._trail or math.dist(here[:2], self._trail[-1][:2]) > _TRAIL_STEP:
            self._trail.append(here[:3].copy())
        if abs(now - self._last) < _PERIOD and self._had_plan == bool(plan):
            return
        self._last, self._had_plan = now, bool(plan)
        head = messages.header(now, self._node.settings.frames.map)
        if self._estimated.get_subscription_count():
            self._estimated.publish(messages.write_path(head, np.array([*self._trail, here[:3]])))
        if self._planned.get_subscription_count():
            self._planned.publish(messages.write_path(head, plan.configurations if plan else np.empty((0, 3))))
        if self._markers.get_subscription_count():
            markers = [Marker(header=head, action=Marker.DELETEALL), *self._body(head, "estimate", here, _ESTIMATED)]
            if plan:
                markers += self._body(head, "goal", plan.configurations[-1], _PLANNED)
            self._markers.publish(MarkerArray(markers=markers))

    def _body(self, head: Header, name: str, configuration: Array, colour: ColorRGBA) -> list[Marker]:
        """The collision spheres: one list for each radius."""
        balls = self._navigator.robot.balls(configuration)
        markers = []
        for index, radius in enumerate(np.unique(balls[:, 3]).tolist()):
            marker = Marker(header=head, ns=name, id=index, type=Marker.SPHERE_LIST, color=colour)
            marker.scale = Vector3(x=2 * radius, y=2 * radius, z=2 * radius)
            marker.points = [Point(x=x, y=y, z=z) for x, y, z, _ in balls[balls[:, 3] == radius].tolist()]
            markers.append(marker)
        return markers
