"""The planner's view of a busy /tf."""

import pytest
from geometry_msgs.msg import TransformStamped
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from helpers.stepped_nodes import Bench, SteppedNode
from helpers.support import robot
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.queries.goal_frames import NotLocalizedError
from steap_ros.nodes.common.conversions import write_header
from steap_ros.nodes.planner import frames
from steap_ros.planning.executors import SimulatedExecutor
from steap_ros.settings import Settings


def test_only_the_way_to_a_frame_is_decoded(monkeypatch):
    decoded = []

    def counted(data, message_type):
        decoded.append(data)
        return deserialize_message(data, message_type)

    monkeypatch.setattr(frames, "deserialize_message", counted)
    with Bench() as bench:
        node = SteppedNode(bench)
        navigator = Navigator(robot("planar2"), Settings(), SimulatedExecutor(bench.now))
        goal_frames = frames.GoalFrames(node, navigator)
        publisher = bench.node.create_publisher(TFMessage, "/tf", 100)
        bench.deliver()

        def send(stamp, parent, child, x):
            one = TransformStamped(header=write_header(stamp, parent), child_frame_id=child)
            one.transform.translation.x = x
            publisher.publish(TFMessage(transforms=[one]))

        def x_of(frame):
            return goal_frames.locate(Header(frame_id=frame))[0, 3]

        for stamp in range(1, 21):
            send(stamp, "base_link", "wheel", 0.0)
        send(20, "world", "map", 1.0)
        send(20, "world", "cart", 3.0)
        send(20, "cart", "/tray", 0.5)
        with pytest.raises(NotLocalizedError):
            x_of("base_link")
        assert not decoded
        assert x_of("tray") == 2.5
        assert len(decoded) < 10

        send(21, "world", "map", 1.0)
        send(21, "world", "cart", 4.0)
        send(21, "cart", "/tray", 0.5)
        assert x_of("tray") == 3.5
