"""Known objects: the planner keeps them, takes changes on `steap/change_scene`, and tells all on `steap/scene`."""

from collections.abc import Callable

from rclpy.serialization import deserialize_message, serialize_message
from steap_msgs.msg import Scene as SceneMessage
from steap_msgs.msg import SceneChange as ChangeMessage
from steap_msgs.msg import Solid
from steap_msgs.srv import ChangeScene

from steap_ros.errors import InputError
from steap_ros.mapping.scene import Scene
from steap_ros.nodes.base import LATCHED, SteapNode
from steap_ros.nodes.keepsakes import keep, recall
from steap_ros.nodes.task_messages import read_change, read_scene, write_scene
from steap_ros.planning.navigator import Navigator
from steap_ros.robot.holding import holding
from steap_ros.robot.model import Robot


class SceneKeeper:
    """A planner that is restarted finds the scene in a file, and so does not forget what is in the hand."""

    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node, self._navigator, self._robot = node, navigator, navigator.robot
        self._publisher = node.create_publisher(SceneMessage, "steap/scene", LATCHED)
        kept = recall(node, "known_objects")
        message = SceneMessage() if kept is None else deserialize_message(kept, SceneMessage)
        navigator.set_scene(read_scene(node, self._robot, message))
        self._publisher.publish(message)
        node.create_service(ChangeScene, "steap/change_scene", self._answer)

    def change(self, message: ChangeMessage) -> None:
        """Raises `InputError`, and changes nothing, if it cannot be done."""
        if not (change := read_change(self._node, self._robot, message)):
            return
        self._navigator.change_scene(change)
        self._publisher.publish(whole := write_scene(self._node, self._robot, self._navigator.scene))
        keep(self._node, "known_objects", serialize_message(whole))

    def _answer(self, request: ChangeScene.Request, _: ChangeScene.Response) -> ChangeScene.Response:
        try:
            self.change(request.change)
        except InputError as error:
            return ChangeScene.Response(success=False, message=str(error))
        known, held = (
            ", ".join(names) or "none" for names in (self._navigator.scene.objects, self._navigator.scene.held)
        )
        return ChangeScene.Response(success=True, message=f"known: {known}; in the hand: {held}")


def follow_scene(node: SteapNode, robot: Robot, sink: Callable[[Scene, Robot], None]) -> None:
    """Pass on each scene, and the robot with what is in its hand."""

    in_hand, loaded = list[Solid](), robot

    def receive(message: SceneMessage) -> None:
        nonlocal in_hand, loaded
        scene = read_scene(node, robot, message)
        if (solids := [solid for solid in message.objects if solid.name in scene.held]) != in_hand:
            in_hand, loaded = solids, holding(robot, scene.held, robot.home)
        sink(scene, loaded)

    node.listen(SceneMessage, "steap/scene", receive, LATCHED)
