"""`steap run --record`, and the way back through `steap map` and `steap localize`."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from rclpy.serialization import deserialize_message
from rosbags import rosbag2
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan
from tf2_msgs.msg import TFMessage

from helpers.support import box, read_table, scenario, write_scenario
from steap_ros import load_map
from steap_ros.cli.main import main
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import distances
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.recorder import recording_to
from steap_ros.simulation.simulator import Simulator

ROOM = {"room": [0, 0, 6, 4], "boxes": [box(3, 3.5, 1, 1)]}


def steap(*words):
    return main([str(word) for word in words])


def test_a_recorded_run_is_mapped_and_tracked(tmp_path):
    path = write_scenario(
        tmp_path, world=ROOM, start={"base": [1.5, 1.5, 0.3]}, goal={"base": [3.5, 1.5, 0]}
    )
    bag, out = tmp_path / "bag", tmp_path / "path.tum"
    assert steap("run", path, "--out", tmp_path, "--record", "--protocol", "paper") == 2
    assert steap("run", path, "--out", tmp_path, "--record") == 0
    assert sorted(file.name for file in bag.iterdir()) == ["bag.mcap", "metadata.yaml"]
    assert steap("map", bag, "--out", tmp_path / "map.npz") == 0
    walls = np.array([[0, 1.5, 0.3], [6, 1.5, 0.3], [3, 0, 0.3], [3, 3, 0.3]])
    assert_allclose(distances(load_map(tmp_path / "map.npz").surfaces, walls), 0, atol=0.08)
    assert (
        steap(
            "localize",
            bag / "bag.mcap",
            "--map",
            tmp_path / "map.npz",
            "--start",
            1.5,
            1.5,
            0.3,
            "--out",
            out,
        )
        == 0
    )
    poses, (_, truth) = np.loadtxt(out), read_table(tmp_path / "truth.csv")
    assert len(poses) >= 9 * truth[-1, 0]
    assert_allclose(
        poses[:, 1:3].T,
        [np.interp(poses[:, 0], truth[:, 0], truth[:, k]) for k in (1, 2)],
        atol=0.05,
    )


def test_ros_reads_every_message_and_depth_lands_on_the_walls(tmp_path):
    ends = {"base": [2, 1.5, 0.3]}
    world = scenario(
        tmp_path, robot="vector", world={"room": ROOM["room"]}, start=ends, goal=ends, noise={}
    )
    simulator, bag = Simulator(world, 0), tmp_path / "bag"
    simulator.command[2] = 0.5
    for _ in range(2):  # The second bag replaces the first.
        with recording_to(bag, world.robot) as simulator.observer:
            for _ in range(3):
                for sensor in world.sensors:
                    simulator.read(sensor)
                simulator.tick()
    with (
        pytest.raises(KeyboardInterrupt),
        recording_to(bag, world.robot),
    ):  # And a broken-off one replaces nothing.
        raise KeyboardInterrupt

    kinds = {
        kind.__name__: kind
        for kind in (Odometry, CameraInfo, Image, JointState, LaserScan, TFMessage)
    }
    with rosbag2.Reader(bag) as reader:
        last = {
            c.topic: deserialize_message(bytes(d), kinds[c.msgtype.split("/")[-1]])
            for c, _, d in reader.messages()
        }
    assert len(last) == 7 and last["/odom"].twist.twist.angular.z > 0
    assert (
        last["/joint_states"].name[:6] == world.robot.joint_names
        and last["/depth/camera_info"].width == 160
    )

    recording = open_recording(bag)
    assert [(sensor.kind, sensor.count) for sensor in recording.sensors] == [
        ("depth", 3),
        ("scan", 3),
    ]
    for reading in recording.readings():
        rays = reading.rays()
        rays = rays.select(np.isfinite(rays.ranges))
        points = se3.apply(
            recording.lookup("map", reading.frame, reading.stamp),
            rays.directions * rays.ranges[:, None],
        )
        assert (
            np.quantile(np.abs(np.hstack([points, points[:, :2] - [6, 4]])).min(axis=1), 0.8)
            < 0.002
        )
