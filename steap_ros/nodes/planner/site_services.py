"""The planner's services `steap/change_zones` and `steap/look_up`, and `steap/zone_markers`."""

from collections.abc import Mapping

import numpy as np
from steap_msgs.srv import ChangeZones, LookUp
from visualization_msgs.msg import MarkerArray

from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError
from steap_ros.messages.goal import Goal
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode
from steap_ros.nodes.planner.zone_conversions import read_zone_change, write_zone_markers
from steap_ros.resources import user_path
from steap_ros.robot.named_poses import pose_names
from steap_ros.zones.names import resolve_names
from steap_ros.zones.site import Site, load_site
from steap_ros.zones.zone import Zone


def declare_site(node: SteapNode) -> Site:
    """Declare the parameter `site`, and load the file that it names."""
    path = node.parameter("site", "", "A file of named places and zones")
    return load_site(user_path(path) if path else None)


class SiteServices:
    """Changes and shows the zones, and looks up the names of places and arm poses."""

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._core = core
        self._shown: Mapping[str, Zone] | None = None
        self._marker_publisher = node.create_publisher(
            MarkerArray, "steap/zone_markers", TRANSIENT_LOCAL_QOS
        )
        node.create_service(ChangeZones, "steap/change_zones", self._on_change_zones)
        node.create_service(LookUp, "steap/look_up", self._on_look_up)

    def update(self) -> None:
        """Publish the markers if the zones have changed. Call this after each step."""
        zones = self._core.navigator.zones
        if zones is not self._shown:
            self._shown = zones
            header = conversions.write_header(0.0, self._node.settings.frames.map)
            self._marker_publisher.publish(write_zone_markers(header, zones))

    def _on_change_zones(
        self, request: ChangeZones.Request, _: ChangeZones.Response
    ) -> ChangeZones.Response:
        try:
            self._core.change_zones(read_zone_change(self._node, request))
        except InputError as error:
            return ChangeZones.Response(success=False, message=str(error))
        names = ", ".join(self._core.navigator.zones) or "none"
        return ChangeZones.Response(success=True, message=f"zones: {names}")

    def _on_look_up(self, request: LookUp.Request, response: LookUp.Response) -> LookUp.Response:
        robot, site = self._core.robot, self._core.site
        named = Goal(place=request.place or None, arm=request.arm or None)
        try:
            goal = resolve_names(named, robot, site)
        except InputError as error:
            return LookUp.Response(success=False, message=str(error))
        response.success = True
        response.joint_names = list(goal.joints)
        response.joint_positions = list(goal.joints.values())
        if goal.base is not None:
            response.base.header.frame_id = self._node.settings.frames.map
            response.base.pose = conversions.write_pose(np.asarray(goal.base))
        if not (request.place or request.arm):
            places = ", ".join(site.places) or "none"
            poses = ", ".join(pose_names(robot)) or "none"
            response.message = f"places: {places}; arm poses: {poses}"
        return response
