"""The mapper as a process of its own, and the field's updates on the wire."""

import subprocess
import sys
import time

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid as OccupancyMessage
from numpy.testing import assert_allclose
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Empty
from steap_msgs.msg import DistanceField, DistanceFieldUpdate
from steap_msgs.srv import MapFile
from tf2_msgs.msg import TFMessage

from helpers.ros_support import HANG
from helpers.support import robot as load_robot
from stand_ins.outside_robot import RealTimeRobot, write_map
from steap_ros.benchmarks.speed.mapping_speed import camera_pose, depth_image
from steap_ros.cores import wiring
from steap_ros.cores.field_sync import FieldPublisher
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.mapping.grid import Grid, Region
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.core_node import RosTransport
from steap_ros.nodes.common.field_conversions import read_field
from steap_ros.nodes.common.node import LATCHED, OK, SteapNode
from steap_ros.nodes.common.topic_types import codecs_of
from steap_ros.nodes.fields import follow_field


class Plain(SteapNode):
    def status(self):
        return OK, "", {}


class Sender(Plain):
    """The mapper's side of the field's topics."""

    def __init__(self, name):
        super().__init__(name)
        self.transport = RosTransport(self, wiring.MAPPER, codecs_of(self, load_robot("planar2")))
        self.field = FieldPublisher(self.transport, self)
        self.create_timer(self.field.timer.period, self.field.timer.work)
        self.listen(Empty, wiring.FIELD_REQUEST, lambda _: self.field.note_request(), 1)


def test_followers_keep_up_and_recover(rng):
    if not rclpy.ok():
        rclpy.init()
    sender, early, late, executor = (
        Sender("sender"),
        Plain("early"),
        Plain("late"),
        SingleThreadedExecutor(),
    )
    for node in (sender, early, late):
        executor.add_node(node)
    grid = Grid((1.0, 2.0, 0.0), 0.3, 0.1, (50, 40, 20))
    world = Map.from_cells(grid, rng.random(grid.shape) < 0.01, rng.random(grid.shape) < 0.01)
    heard, heard_late, wire = [], [], []
    follow_field(early, lambda *news: heard.append(news))
    early.create_subscription(DistanceFieldUpdate, "steap/sdf_updates", wire.append, 100)

    def spin_until(condition):
        deadline = time.monotonic() + HANG
        while not condition():
            assert time.monotonic() < deadline
            executor.spin_once(timeout_sec=0.02)

    def catch_up(news):
        spin_until(
            lambda: (
                news and np.abs(news[-1][0].obstacle_values - world.obstacle_values).max() < 6e-4
            )
        )
        assert_allclose(news[-1][0].surface_values, world.surface_values, atol=6e-4)

    def change(cell):
        world.obstacle_values[cell] += 0.5
        sender.field.publish(world, 1.0, [grid.whole])

    try:
        sender.field.publish(world, 1.0)
        spin_until(lambda: heard and wire)
        change((49, 20, 17))
        catch_up(heard)
        assert heard[-1] == (
            heard[0][0],
            [Region((48, 16, 16), (50, 32, 20))],
        )  # the same map, changed in place
        spin_until(lambda: wire[-1].revision == 1)
        assert sum(len(update.obstacle) + len(update.surface) for update in wire) == 2 * 16 * 4

        follow_field(late, lambda *news: heard_late.append(news), surfaces_only=True)
        catch_up(heard_late)
        count = len(heard_late)
        change((0, 0, 0))
        catch_up(heard_late)
        assert len(heard_late) == count

        sender.transport.diversions[wiring.FIELD_UPDATES] = lambda update: None
        change((5, 5, 5))  # This one is lost, and no other follows.
        sender.transport.diversions.clear()
        catch_up(heard)
        assert heard[-1][1] is None

        executor.remove_node(sender)
        sender.destroy_node()
        executor.add_node(sender := Sender("restarted"))
        change((7, 7, 7))
        change((30, 7, 7))
        catch_up(heard)
    finally:
        executor.shutdown()
        for node in (sender, early, late):
            node.destroy_node()


class TwoSensorRobot(RealTimeRobot):
    """It stands still. A camera that is not in its URDF sees a shelf above the laser, and the robot's own base."""

    LENS, SHELF = (100.0, 100.0, 79.5, 59.5), (2.9, 1.2, 0.5, 3.3, 1.8, 0.52)

    def __init__(self):
        super().__init__("mapping", pose=(2.0, 1.5, 0.0))
        T_map_camera = camera_pose([1.2, 1.5, 1.2], 0.6, 0)
        self._poses = {"base_link": np.eye(4), "eye": T_map_camera}
        self._poses["base_link"][:2, 3] = 2.0, 1.5
        depth = depth_image(
            [self.SHELF, (1.8, 1.4, 0, 2.2, 1.6, 0.2)], T_map_camera, (120, 160), self.LENS
        )
        data = np.where(depth < np.inf, 1000 * depth, 0).astype("<u2").tobytes()
        self._image = Image(height=120, width=160, step=320, encoding="16UC1", data=data)
        self._info = CameraInfo(
            height=120, width=160, k=[100.0, 0.0, 79.5, 0.0, 100.0, 59.5, 0.0, 0.0, 1.0]
        )
        self._image.header.frame_id = "eye"
        self._tf = self.create_publisher(TFMessage, "/tf", 10)
        self._images = self.create_publisher(Image, "depth/image_raw", 5)
        self._infos = self.create_publisher(CameraInfo, "depth/camera_info", 5)
        self.create_timer(0.1, self._look)
        self._services_by_name = {
            name: self.create_client(MapFile, f"steap/{name}") for name in ("save_map", "load_map")
        }
        self.sends_scans = False

    def _look(self):
        head = conversions.header(self.get_clock().now().nanoseconds * 1e-9, "map")
        frames = [
            TransformStamped(
                header=head, child_frame_id=name, transform=conversions.write_transform(T)
            )
            for name, T in self._poses.items()
        ]
        self._tf.publish(TFMessage(transforms=frames))
        self._image.header.stamp = head.stamp
        if self.sends_scans:
            self._infos.publish(self._info)
            self._images.publish(self._image)

    def ask(self, name, path):
        return self.call(self._services_by_name[name], MapFile.Request(path=str(path)))


def test_two_sensors_make_a_map_that_is_saved_and_loaded(tmp_path):
    settings = ["robot:=planar2", "mapper.resolution:=0.05", "mapper.bounds:=[-1.0,-1.0,8.0,8.0]"]
    command = [
        sys.executable,
        "-m",
        "steap_ros.nodes.main",
        "mapper",
        "--ros-args",
        "-r",
        "__ns:=/mapping",
    ]
    with subprocess.Popen(
        [*command, *(word for one in settings for word in ("-p", one))]
    ) as mapper:
        try:
            with TwoSensorRobot() as robot:
                robot.wait_until_known_to("mapper")
                assert (
                    "nothing has been mapped" in robot.ask("save_map", tmp_path / "a.npz").message
                )
                fields = robot.collect(DistanceField, "steap/sdf", LATCHED)
                updates = robot.collect(DistanceFieldUpdate, "steap/sdf_updates")
                pictures = robot.collect(OccupancyMessage, "map", LATCHED)
                robot.wait_until_known_to("mapper")
                robot.sends_scans = True
                robot.wait_for(
                    lambda: fields and pictures and updates and updates[-1].revision >= 3
                )
                assert len(fields) <= 2 and 100 in pictures[-1].data

                assert robot.ask("save_map", tmp_path / "a.npz").success
                saved = read_occupancy(tmp_path / "a.npz")
                ends = np.argwhere(saved.occupied) * 0.05 + saved.grid.origin + 0.025
                for seen in ([3.1, 1.5, 0.52], [4.0, 1.5, 0.2]):  # by the camera, and by the laser
                    assert np.linalg.norm(ends - seen, axis=1).min() < 0.15
                assert np.linalg.norm(ends - [2, 1.5, 0.2], axis=1).min() > 0.6

                (tmp_path / "cut.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:900])
                for name, path, cause in (
                    ("load_map", tmp_path / "cut.npz", "cut short"),
                    ("load_map", "", "empty"),
                    ("save_map", tmp_path / "no/a.npz", "cannot write"),
                    ("save_map", tmp_path / "a.yaml", ".npz"),
                ):
                    answer = robot.ask(name, path)
                    assert not answer.success and cause in answer.message

                assert robot.ask("load_map", write_map(tmp_path)).success
                robot.wait_for(lambda: list(fields[-1].size) == [240, 140, 1])
                assert read_field(fields[-1]).to_map().distance([[5.6, 1.5, 0]]) == pytest.approx(
                    [0.6], abs=0.01
                )
                robot.wait_for(
                    lambda: updates[-1].id == fields[-1].id and updates[-1].revision
                )  # Mapping goes on.
        finally:
            mapper.terminate()
