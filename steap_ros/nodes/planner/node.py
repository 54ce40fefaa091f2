"""The planner node."""

import importlib.util

from std_msgs.msg import Header

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.planner import PlannerCore
from steap_ros.nodes.common.core_node import CoreNode
from steap_ros.nodes.planner.action_server import MoveActionServer
from steap_ros.nodes.planner.frames import GoalFrames
from steap_ros.nodes.planner.moveit_objects import subscribe_to_collision_objects
from steap_ros.nodes.planner.site_services import SiteServices, declare_site
from steap_ros.nodes.planner.visualization import Visualization
from steap_ros.planning.warm_up import warm_up
from steap_ros.sensors.decoding import frame_name


class PlannerNode(CoreNode):
    """Hosts the `PlannerCore`, and adds its action, its services and its displays for rviz2."""

    def __init__(self) -> None:
        super().__init__(wiring.PLANNER, "planner")
        self.serves_nav2 = self._declare_nav2()
        site = declare_site(self)
        self._planner = core = PlannerCore(self.robot, self.settings, self.host, site=site)
        self._frames = GoalFrames(self, core.navigator)
        core.step_callbacks += [
            self._frames.update,
            MoveActionServer(self, core).update,
            Visualization(self, core.navigator).update,
            SiteServices(self, core).update,
        ]
        subscribe_to_collision_objects(self, core)
        if self.serves_nav2:
            from steap_ros.nodes.nav2.interface import serve_nav2  # This needs nav2_msgs.

            serve_nav2(self, core)
        self.connect(core)
        warm_up(self.robot, self.settings.planner.solver)
        self.start()

    def _declare_nav2(self) -> bool:
        """Whether Nav2's interface is asked for, and its messages are there."""
        if not self.parameter("nav2", True, "Serve Nav2's actions, topics and services"):
            return False
        if importlib.util.find_spec("nav2_msgs"):
            return True
        self.get_logger().warning("nav2_msgs is not installed, so Nav2's interface is off")
        return False

    def locate(self, message_header: Header) -> FloatArray | None:
        is_map = frame_name(message_header.frame_id) in ("", self.settings.frames.map)
        return None if is_map else self._frames.locate(message_header)

    def has_goal(self) -> bool:
        return self._planner.navigator.task is not None
