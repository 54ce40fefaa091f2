"""The planner node."""

from steap_ros.cores import wiring
from steap_ros.cores.planner import PlannerCore
from steap_ros.nodes.common.core_node import CoreNode
from steap_ros.nodes.planner.action_server import MoveActionServer
from steap_ros.nodes.planner.visualization import Visualization
from steap_ros.planning.warm_up import warm_up


class PlannerNode(CoreNode):
    """Hosts the `PlannerCore`, and adds its action, its services and its displays for rviz2."""

    def __init__(self) -> None:
        super().__init__(wiring.PLANNER, "planner")
        self._planner = core = PlannerCore(self.robot, self.settings, self.host)
        core.step_callbacks += [
            MoveActionServer(self, core).update,
            Visualization(self, core.navigator).update,
        ]
        self.connect(core)
        warm_up(self.robot, self.settings.planner.solver)
        self.start()

    def has_goal(self) -> bool:
        return self._planner.navigator.task is not None
