"""The mapper as a process of its own, and the field's updates on the wire."""

import subprocess
import sys
import time
from contextlib import contextmanager
from typing import NamedTuple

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

from helpers.ros_support import HANG_TIMEOUT
from helpers.support import robot as load_robot
from stand_ins.outside_robot import RealTimeRobot, write_map
from steap_ros.benchmarks.speed.mapping_speed import camera_pose, render_depth_image
from steap_ros.cores import wiring
from steap_ros.cores.field_sync import FieldPublisher
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.mapping.grid import Grid, Region
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.black_box.feed import Feed
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.core_node import RosTransport
from steap_ros.nodes.common.field_conversions import read_field
from steap_ros.nodes.common.node import OK, TRANSIENT_LOCAL_QOS
from steap_ros.nodes.common.topic_types import create_codecs
from steap_ros.nodes.fields import follow_field

QUANTIZATION_ERROR = 6e-4  # metres. Distances are sent in whole millimetres.


class PlainNode(SteapNode):
    def status(self):
        return OK, "", {}


class FieldPublisherNode(PlainNode):
    """The mapper's side of the field's topics."""

    def __init__(self, name):
        super().__init__(name)
        codecs = create_codecs(self, load_robot("planar2"))
        black_box = Feed(self, wiring.MAPPER, codecs)
        self.transport = RosTransport(self, wiring.MAPPER, codecs, black_box)
        self.field = FieldPublisher(self.transport, self)
        self.create_timer(self.field.timer.period, self.field.timer.callback)
        self.listen(Empty, wiring.FIELD_REQUEST, lambda _: self.field.on_request(), 1)


class MapChange(NamedTuple):
    """The arguments of one callback of `follow_field`."""

    world: Map
    regions: list[Region] | None


def collect_map_changes(node, surfaces_only=False):
    changes = []
    follow_field(node, lambda *arguments: changes.append(MapChange(*arguments)), surfaces_only)
    return changes


def test_subscribers_of_the_field_keep_up_and_recover(rng):
    if not rclpy.ok():
        rclpy.init()
    sender = FieldPublisherNode("sender")
    early = PlainNode("early")
    late = PlainNode("late")
    executor = SingleThreadedExecutor()
    for node in (sender, early, late):
        executor.add_node(node)
    grid = Grid((1.0, 2.0, 0.0), 0.3, 0.1, (50, 40, 20))
    world = Map.from_cells(grid, rng.random(grid.shape) < 0.01, rng.random(grid.shape) < 0.01)
    changes = collect_map_changes(early)
    updates = []
    early.create_subscription(DistanceFieldUpdate, "steap/sdf_updates", updates.append, 100)

    def spin_until(condition):
        deadline = time.monotonic() + HANG_TIMEOUT
        while not condition():
            assert time.monotonic() < deadline
            executor.spin_once(timeout_sec=0.02)

    def has_current_obstacles(copy):
        return np.abs(copy.obstacle_values - world.obstacle_values).max() < QUANTIZATION_ERROR

    def catch_up(received):
        spin_until(lambda: received and has_current_obstacles(received[-1].world))
        surfaces = received[-1].world.surface_values
        assert_allclose(surfaces, world.surface_values, atol=QUANTIZATION_ERROR)

    def change(cell):
        world.obstacle_values[cell] += 0.5
        sender.field.publish(world, 1.0, [grid.full_region])

    try:
        # One block is sent, and the same map is changed in place.
        sender.field.publish(world, 1.0)
        spin_until(lambda: changes and updates)
        change((49, 20, 17))
        catch_up(changes)
        assert changes[-1].world is changes[0].world
        assert changes[-1].regions == [Region((48, 16, 16), (50, 32, 20))]
        spin_until(lambda: updates[-1].revision == 1)
        assert sum(len(update.obstacle) + len(update.surface) for update in updates) == 2 * 16 * 4

        # A late subscriber catches up, and gets no callback for the obstacle field alone.
        late_changes = collect_map_changes(late, surfaces_only=True)
        catch_up(late_changes)
        count = len(late_changes)
        change((0, 0, 0))
        catch_up(late_changes)
        assert len(late_changes) == count

        # An update is lost, and no other follows.
        sender.transport.redirects[wiring.FIELD_UPDATES] = lambda update: None
        change((5, 5, 5))
        sender.transport.redirects.clear()
        catch_up(changes)
        assert changes[-1].regions is None

        # The publisher is restarted.
        executor.remove_node(sender)
        sender.destroy_node()
        sender = FieldPublisherNode("restarted")
        executor.add_node(sender)
        change((7, 7, 7))
        change((30, 7, 7))
        catch_up(changes)
    finally:
        executor.shutdown()
        for node in (sender, early, late):
            node.destroy_node()


class TwoSensorRobot(RealTimeRobot):
    """A robot that stands still, with a laser and with a camera that is not in its URDF.

    The camera sees a shelf above the laser's plane, and the robot's own base.
    """

    INTRINSICS = (100.0, 100.0, 79.5, 59.5)  # fx, fy, cx, cy
    # Boxes, by their lower and upper corners.
    SHELF = (2.9, 1.2, 0.5, 3.3, 1.8, 0.52)
    BASE = (1.8, 1.4, 0, 2.2, 1.6, 0.2)

    def __init__(self):
        super().__init__("mapping", pose=(2.0, 1.5, 0.0))
        T_map_base = np.eye(4)
        T_map_base[:2, 3] = 2.0, 1.5
        T_map_camera = camera_pose([1.2, 1.5, 1.2], 0.6, 0)
        self._frame_poses = {"base_link": T_map_base, "eye": T_map_camera}
        depth = render_depth_image(
            [self.SHELF, self.BASE], T_map_camera, (120, 160), self.INTRINSICS
        )
        data = np.where(depth < np.inf, 1000 * depth, 0).astype("<u2").tobytes()
        self._image = Image(height=120, width=160, step=320, encoding="16UC1", data=data)
        self._image.header.frame_id = "eye"
        fx, fy, cx, cy = self.INTRINSICS
        camera_matrix = [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]
        self._camera_info = CameraInfo(height=120, width=160, k=camera_matrix)
        self._tf_publisher = self.create_publisher(TFMessage, "/tf", 10)
        self._image_publisher = self.create_publisher(Image, "depth/image_raw", 5)
        self._info_publisher = self.create_publisher(CameraInfo, "depth/camera_info", 5)
        self.create_timer(0.1, self._publish_camera)
        self._map_clients = {
            name: self.create_client(MapFile, f"steap/{name}") for name in ("save_map", "load_map")
        }
        self.sends_scans = False

    def _publish_camera(self):
        header = conversions.write_header(self.get_clock().now().nanoseconds * 1e-9, "map")
        transforms = [
            TransformStamped(
                header=header, child_frame_id=name, transform=conversions.write_transform(T)
            )
            for name, T in self._frame_poses.items()
        ]
        self._tf_publisher.publish(TFMessage(transforms=transforms))
        self._image.header.stamp = header.stamp
        if self.sends_scans:
            self._info_publisher.publish(self._camera_info)
            self._image_publisher.publish(self._image)

    def call_mapper(self, service, path):
        return self.call(self._map_clients[service], MapFile.Request(path=str(path)))


@contextmanager
def mapper_process(*parameters):
    command = [sys.executable, "-m", "steap_ros.nodes.main", "mapper"]
    command += ["--ros-args", "-r", "__ns:=/mapping"]
    for parameter in parameters:
        command += ["-p", parameter]
    with subprocess.Popen(command) as mapper:
        try:
            yield
        finally:
            mapper.terminate()


def test_two_sensors_make_a_map_that_is_saved_and_loaded(tmp_path):
    settings = ["robot:=planar2", "mapper.resolution:=0.05", "mapper.bounds:=[-1.0,-1.0,8.0,8.0]"]
    map_file = tmp_path / "a.npz"
    with mapper_process(*settings), TwoSensorRobot() as robot:
        robot.wait_until_discovered_by("mapper")
        assert "nothing has been mapped" in robot.call_mapper("save_map", map_file).message
        fields = robot.collect(DistanceField, "steap/sdf", TRANSIENT_LOCAL_QOS)
        updates = robot.collect(DistanceFieldUpdate, "steap/sdf_updates")
        grids = robot.collect(OccupancyMessage, "map", TRANSIENT_LOCAL_QOS)
        robot.wait_until_discovered_by("mapper")
        robot.sends_scans = True
        robot.wait_for(lambda: fields and grids and updates and updates[-1].revision >= 3)
        assert len(fields) <= 2
        assert 100 in grids[-1].data

        assert robot.call_mapper("save_map", map_file).success
        saved = read_occupancy(map_file)
        occupied_points = np.argwhere(saved.occupied) * 0.05 + saved.grid.origin + 0.025

        def distance_to_occupied(point):
            return np.linalg.norm(occupied_points - point, axis=1).min()

        assert distance_to_occupied([3.1, 1.5, 0.52]) < 0.15  # seen by the camera
        assert distance_to_occupied([4.0, 1.5, 0.2]) < 0.15  # seen by the laser
        assert distance_to_occupied([2, 1.5, 0.2]) > 0.6  # the robot's own base

        (tmp_path / "cut.npz").write_bytes(map_file.read_bytes()[:900])
        for service, path, cause in (
            ("load_map", tmp_path / "cut.npz", "cut short"),
            ("load_map", "", "empty"),
            ("save_map", tmp_path / "no/a.npz", "cannot write"),
            ("save_map", tmp_path / "a.yaml", ".npz"),
        ):
            response = robot.call_mapper(service, path)
            assert not response.success
            assert cause in response.message

        assert robot.call_mapper("load_map", write_map(tmp_path)).success
        robot.wait_for(lambda: list(fields[-1].size) == [240, 140, 1])
        loaded = read_field(fields[-1]).to_map()
        assert loaded.distance([[5.6, 1.5, 0]]) == pytest.approx([0.6], abs=0.01)
        # Mapping goes on from the loaded map.
        robot.wait_for(lambda: updates[-1].id == fields[-1].id and updates[-1].revision)
