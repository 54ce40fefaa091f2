"""All of Nav2's interface that the planner node serves."""

from lifecycle_msgs.msg import State

from steap_ros.cores.planner import PlannerCore
from steap_ros.nodes.common.core_node import CoreNode
from steap_ros.nodes.nav2.costmap_filters import CostmapFilters
from steap_ros.nodes.nav2.navigation import serve_navigation
from steap_ros.nodes.nav2.path_planner import PathPlanner
from steap_ros.nodes.nav2.presence import AmclPose, answer_costmap_clearing, answer_for_server
from steap_ros.nodes.nav2.waypoint_follower import WaypointFollower


def serve_nav2(node: CoreNode, core: PlannerCore) -> None:
    """Add the actions, topics and services to the node."""
    serve_navigation(node, core)
    WaypointFollower(node, core)
    PathPlanner(node, core)
    CostmapFilters(node, core)
    answer_costmap_clearing(node)

    def state() -> State:
        """The planner's own, but not active until the other nodes are too."""
        if node.is_active and core.navigator.inputs.inactive_nodes:
            return State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
        return node.lifecycle_state

    answer_for_server(node, "bt_navigator", state)
    if core.settings.localizer.source != "amcl":  # The real one speaks for itself.
        answer_for_server(node, "amcl", state)
        AmclPose(node, core)
