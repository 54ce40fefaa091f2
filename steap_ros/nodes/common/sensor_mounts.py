"""Find on tf where a sensor is mounted, if its frame is not a link of the URDF.

Only the part of tf below the nearest link is used. The rest comes from the URDF and `joint_states`.
"""

from functools import partial

from tf2_msgs.msg import TFMessage

from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.messages.readings import Mount
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.transforms import TF_QUEUE_DEPTH, TF_STATIC_QOS, add_transforms
from steap_ros.robot.model import Robot
from steap_ros.sensors.live_robot import MAX_GAP_AT_REST, MAX_GAP_IN_MOTION
from steap_ros.settings.frames import FrameSettings


class MountTree:
    """The transforms on tf, as far as they tie a frame to the robot."""

    def __init__(self, robot: Robot, frames: FrameSettings) -> None:
        self._robot = robot
        self._frames = frames
        self._world_frames = {frames.map, frames.bare(frames.odom)}
        self._tree = FrameTree()

    def add(self, message: TFMessage, is_static: bool) -> None:
        """Take transforms. Frames with the robot's prefix and without count as the same."""
        add_transforms(self._tree, self._frames, message.transforms, is_static)

    def find(self, frame: str, stamp: float) -> Mount | None:
        """A frame's pose in the nearest link above it. None for a link, or if there is none.

        The frame may also hang from one above the base, such as base_footprint.
        It is not on board if the way leads through the map or the odometry frame.
        """
        links = self._robot.links
        if frame in links:
            return None
        chain = self._tree.chain_to_root(frame)
        link = next((name for name in chain if name in links), self._robot.description.base.link)
        above_link = self._tree.chain_to_root(link)
        common = next((name for name in chain if name in above_link), None)
        if common is None:
            return None
        way = chain[: chain.index(common) + 1] + above_link[: above_link.index(common)]
        if not self._world_frames.isdisjoint(way):
            return None
        max_gaps = (MAX_GAP_IN_MOTION, MAX_GAP_AT_REST)
        T_link_sensor = self._tree.lookup(link, frame, stamp, max_gaps)
        return None if T_link_sensor is None else Mount(link, T_link_sensor)


class SensorMounts:
    """Listens to /tf_static, and to the busy /tf only once a frame is not found without it."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self._node = node
        self._links = robot.links
        self._tree = MountTree(robot, node.settings.frames)
        self._topics: set[str] = set()

    def subscribe(self, topic: str = "/tf_static") -> None:
        """Subscribe to /tf_static or to /tf, unless that has been done."""
        if topic not in self._topics:
            self._topics.add(topic)
            is_static = topic == "/tf_static"
            qos = TF_STATIC_QOS if is_static else TF_QUEUE_DEPTH
            self._node.listen(TFMessage, topic, partial(self._tree.add, is_static=is_static), qos)

    def find(self, frame: str, stamp: float) -> Mount | None:
        """The same as `MountTree.find`."""
        mount = self._tree.find(frame, stamp)
        if mount is None and frame not in self._links:
            self.subscribe("/tf")
        return mount
