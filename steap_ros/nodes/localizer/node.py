"""The localizer node."""

from steap_ros.cores import wiring
from steap_ros.cores.external.localizer import ExternalLocalizerCore
from steap_ros.cores.localizer import LocalizerCore
from steap_ros.localization.backend_selection import choose_icp_backend
from steap_ros.localization.warm_up import warm_up
from steap_ros.nodes.common.core_node import CoreNode
from steap_ros.nodes.localizer.other_node import OtherNodeListener


class LocalizerNode(CoreNode):
    """Hosts the `LocalizerCore`, on the backend that the settings choose, or follows tf."""

    def __init__(self) -> None:
        super().__init__(wiring.LOCALIZER, "localizer")
        if self.settings.localizer.is_external:
            core = ExternalLocalizerCore(self.robot, self.settings, self.host)
            self.connect(core)
            OtherNodeListener(self, core)
        else:
            self._prepare_matching()
        self.start()

    def _prepare_matching(self) -> None:
        backend, description = choose_icp_backend(self.settings.localizer.backend)
        self.get_logger().info(description)
        self.connect(LocalizerCore(self.robot, self.settings, self.host, backend))
        if not self.robot.is_fixed:
            warm_up(self.robot)
