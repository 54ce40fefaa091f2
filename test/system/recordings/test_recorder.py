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
from steap_ros.mapping.fields.distance_field import sample_distances
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.recorder import recording_to
from steap_ros.simulation.simulator import Simulator

ROOM = {"room": [0, 0, 6, 4], "boxes": [box(3, 3.5, 1, 1)]}
MESSAGE_TYPES = {
    message_type.__name__: message_type
    for message_type in (Odometry, CameraInfo, Image, JointState, LaserScan, TFMessage)
}


def steap(*words):
    return main([str(word) for word in words])


def last_messages(bag):
    """The last message on each topic. ROS itself deserializes every one."""
    last = {}
    with rosbag2.Reader(bag) as reader:
        for connection, _, data in reader.messages():
            message_type = MESSAGE_TYPES[connection.msgtype.split("/")[-1]]
            last[connection.topic] = deserialize_message(bytes(data), message_type)
    return last


def test_a_recorded_run_is_mapped_and_tracked(tmp_path):
    start = [1.5, 1.5, 0.3]
    path = write_scenario(tmp_path, world=ROOM, start={"base": start}, goal={"base": [3.5, 1.5, 0]})
    bag = tmp_path / "bag"
    assert steap("run", path, "--out", tmp_path, "--record", "--protocol", "paper") == 2
    assert steap("run", path, "--out", tmp_path, "--record") == 0
    assert sorted(file.name for file in bag.iterdir()) == ["bag.mcap", "metadata.yaml"]

    map_file = tmp_path / "map.npz"
    assert steap("map", bag, "--out", map_file) == 0
    walls = np.array([[0, 1.5, 0.3], [6, 1.5, 0.3], [3, 0, 0.3], [3, 3, 0.3]])
    assert_allclose(sample_distances(load_map(map_file).surfaces, walls), 0, atol=0.08)

    out = tmp_path / "path.tum"
    flags = ["--map", map_file, "--start", *start, "--out", out]
    assert steap("localize", bag / "bag.mcap", *flags) == 0
    poses = np.loadtxt(out)
    _, truth = read_table(tmp_path / "truth.csv")
    assert len(poses) >= 9 * truth[-1, 0]
    true_positions = [np.interp(poses[:, 0], truth[:, 0], truth[:, k]) for k in (1, 2)]
    assert_allclose(poses[:, 1:3].T, true_positions, atol=0.05)


def test_ros_reads_every_message_and_depth_lands_on_the_walls(tmp_path):
    pose = {"base": [2, 1.5, 0.3]}
    world = {"room": ROOM["room"]}
    task = scenario(tmp_path, robot="vector", world=world, start=pose, goal=pose, noise={})
    bag = tmp_path / "bag"
    simulator = Simulator(task, 0)
    simulator.command[2] = 0.5
    for _ in range(2):  # The second bag replaces the first.
        with recording_to(bag, task.robot) as simulator.observer:
            for _ in range(3):
                for sensor in task.sensors:
                    simulator.read(sensor)
                simulator.tick()
    # An interrupted recording replaces nothing.
    with pytest.raises(KeyboardInterrupt), recording_to(bag, task.robot):
        raise KeyboardInterrupt

    last = last_messages(bag)
    assert len(last) == 7
    assert last["/odom"].twist.twist.angular.z > 0
    assert last["/joint_states"].name[:6] == task.robot.joint_names
    assert last["/depth/camera_info"].width == 160

    recording = open_recording(bag)
    counts = [(sensor.kind, sensor.count) for sensor in recording.sensors]
    assert counts == [("depth", 3), ("scan", 3)]
    for reading in recording.readings():
        rays = reading.rays()
        hits = rays.select(np.isfinite(rays.ranges))
        T_map_sensor = recording.lookup("map", reading.frame, reading.stamp)
        points = se3.apply(T_map_sensor, hits.directions * hits.ranges[:, None])
        to_walls_or_floor = np.abs(np.hstack([points, points[:, :2] - [6, 4]])).min(axis=1)
        assert np.quantile(to_walls_or_floor, 0.8) < 0.002
