"""Sensors that share a topic, frames on tf, and messages that are too large for the defaults."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensor_msgs.msg import Image, LaserScan
from tf2_msgs.msg import TFMessage

from helpers.ros_support import Peer, new_namespace
from helpers.stepped_nodes import Bench, SteppedNode
from helpers.support import ROOT, robot
from steap_ros.cores import wiring
from steap_ros.geometry import se3
from steap_ros.nodes.common.conversions import to_seconds, write_header
from steap_ros.nodes.common.node import sensor_qos
from steap_ros.nodes.common.sensor_mounts import MountTree
from steap_ros.nodes.common.transforms import stamped_transform
from steap_ros.settings.frames import FrameSettings

FRAMES = FrameSettings().within("/left")
CAMERA = """
import sys, time
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image
rclpy.init()
node = rclpy.create_node("camera", namespace=sys.argv[1])
publisher = node.create_publisher(Image, "depth/image_raw", qos_profile_sensor_data)
image = Image(data=bytes(640 * 480 * 4))
for number, _ in enumerate(sys.stdin):
    image.width = number
    publisher.publish(image)
"""


def test_a_busy_node_gets_the_newest_reading_of_each_sensor_on_a_topic():
    with Bench() as bench:
        received = []
        qos = sensor_qos(wiring.TOPICS[wiring.SCAN].depth)
        SteppedNode(bench, "busy").listen(LaserScan, "scan", received.append, qos, only_newest=True)
        publisher = bench.node.create_publisher(LaserScan, "scan", 10)
        bench.deliver()
        for stamp in (1, 2, 3):
            for frame in ("front", "rear"):
                publisher.publish(LaserScan(header=write_header(stamp, frame)))
        bench.deliver()
    headers = [(scan.header.frame_id, to_seconds(scan.header.stamp)) for scan in received]
    assert headers == [("front", 3), ("rear", 3)]


def shifted(x):
    return se3.from_rpy([x, 0, 0], np.zeros(3))


def add(tree, parent, child, x, stamp=None):
    transform = stamped_transform(FRAMES, stamp or 0.0, parent, child, shifted(x))
    tree.add(TFMessage(transforms=[transform]), is_static=stamp is None)


def test_a_frame_is_tied_to_the_nearest_link_or_to_the_base_but_not_through_the_world():
    tree = MountTree(robot("vector"), FRAMES)
    for parent, child, x in [
        ("odom", "base_footprint", 5.0),
        ("base_footprint", "base_link", 0.1),
        ("base_link", "kinect_link", 9.0),
        ("kinect_link", "bracket", 0.2),
        ("bracket", "lens", 0.3),
        ("base_footprint", "sonar", 0.4),
        ("odom", "tripod", 1.0),
        ("world", "odom", 1.0),
        ("world", "ceiling", 1.0),
    ]:
        add(tree, parent, child, x)
    for frame, link, x in [("lens", "kinect_link", 0.5), ("sonar", "base_link", 0.3)]:
        mount = tree.find(frame, 1.0)
        assert mount.link == link
        assert_allclose(mount.T_link_sensor, shifted(x), atol=1e-12)
    assert [tree.find(frame, 1.0) for frame in ("tripod", "ceiling", "odom", "x")] == [None] * 4


@pytest.mark.parametrize(("step", "is_known"), [(0.0001, True), (0.1, False)])
def test_a_transform_on_tf_holds_for_a_while_only_if_it_does_not_move(step, is_known):
    tree = MountTree(robot("vector"), FRAMES)
    add(tree, "base_link", "lidar", 0.3, stamp=1.0)
    add(tree, "base_link", "lidar", 0.3 + step, stamp=2.0)
    assert_allclose(tree.find("lidar", 1.5).T_link_sensor, shifted(0.3 + step / 2))
    assert_allclose(tree.find("lidar", 2.2).T_link_sensor, shifted(0.3 + 1.2 * step), atol=1e-4)
    assert (tree.find("lidar", 2.9) is not None) == is_known
    assert tree.find("lidar", 5.0) is None


def test_with_the_camera_profile_no_image_of_a_burst_is_lost():
    """Without it, even a single image of this size overwrites itself in the shared memory."""
    namespace = new_namespace()
    variables = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
    environment = os.environ | dict.fromkeys(variables, str(ROOT / "config/fastdds_camera.xml"))
    command = [sys.executable, "-c", CAMERA, namespace]
    with (
        Peer(namespace) as peer,
        subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, env=environment) as camera,
    ):
        images = peer.collect(Image, "depth/image_raw", sensor_qos(100))
        probe = peer.create_timer(0.5, lambda: camera.stdin.write(b"\n"))
        peer.wait_for(lambda: images)
        probe.cancel()
        camera.stdin.write(b"\n" * 15)
        peer.wait_for(lambda: len(images) > 15)
    assert [image.width - images[0].width for image in images[:16]] == list(range(16))
