"""The graph `robot`, with its map and its pose from a stand-in for slam_toolbox."""

import numpy as np
import pytest
from rclpy.time import Time
from steap_msgs.msg import DistanceField, Scene
from tf2_msgs.msg import TFMessage

from helpers.ros_support import Launch, map_pose
from helpers.support import write_scenario
from stand_ins.moveit import build_moveit_msgs, collision_object, pose, primitive
from stand_ins.outside_robot import SteppedRobot
from stand_ins.slam_toolbox import SlamToolbox, planar_transform
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.nodes.common.conversions import read_pose
from steap_ros.nodes.common.lockstep.mailbox import transient_local_qos
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.settings import read_settings

# The wheels slip by a quarter, and the stand-in measures only every 45 cm.
SETTINGS = """
/**:
  ros__parameters:
    mapper: {allow_unknown: true}
    planner: {goal_tolerance: 0.45, yaw_tolerance: 0.3, tuck: false}
"""


class RobotWithSlam(SteppedRobot):
    """Its odom -> base_link on tf differs from its topic `odom`, as a Kalman filter's would."""

    def __init__(self, namespace):
        super().__init__(namespace)
        self._tf = self._mailbox.create_publisher(TFMessage, "/tf")
        self._frames = (f"{namespace}/odom", f"{namespace}/base_link")
        self.slam = SlamToolbox(namespace, 4.5, self._tf)
        self.is_mapping = True

    def _tick(self):
        now = super()._tick()
        stamp = Time(seconds=now).to_msg()
        by_topic = read_pose(self.body.odometry(stamp).pose.pose)
        T_odom_base = se2.compose(np.array([1.0, 2.0, -0.5]), by_topic)
        self._tf.publish(planar_transform(now, *self._frames, T_odom_base))
        if self._ticks % 5 == 0:
            self.slam.on_scan(self.body.scan(stamp), self.body.pose, T_odom_base)
        self.slam.publish_transform()
        if self.is_mapping and self._ticks % 50 == 5:
            self.last_map = self.slam.publish_map()
        return now

    def __exit__(self, *details):
        self.slam.destroy_node()
        super().__exit__(*details)


def test_it_drives_on_a_growing_map_through_a_loop_closure(tmp_path, monkeypatch):
    for name, value in build_moveit_msgs().items():
        monkeypatch.setenv(name, value)
    (tmp_path / "settings.yaml").write_text(SETTINGS)
    arguments = ["robot", "robot:=planar2", "map:=topic", "localization:=slam_toolbox"]
    arguments.append(f"params_file:={tmp_path / 'settings.yaml'}")
    with (
        Launch(tmp_path, *arguments, variant="lockstep") as launch,
        RobotWithSlam(launch.namespace) as robot,
    ):
        slam = robot.slam
        fields = robot.collect(DistanceField, "steap/sdf", transient_local_qos(10))
        transforms = robot.collect(TFMessage, "/tf", transient_local_qos(100))
        robot.wait_for(lambda: robot.is_paused)
        robot.wait_for_status("mapper", "waiting for a map on the topic 'map'")
        robot.wait_for_status("localizer", "no map -> ")
        robot.wait_for(slam.map_publisher.get_subscription_count)
        robot.wait_for(slam.pose_publisher.get_subscription_count)
        slam.localizer.bias[1] = 0.35
        robot.run_until(lambda: fields, seconds=3600)
        robot.wait_until_discovered_by("planner")

        handle = robot.send(map_pose(3.0, 5.0, 0.3))
        robot.run_until(lambda: robot.body.pose[1] > 2.5)
        slam.localizer.close_loop([0, -0.35])
        robot.run_until_the_goal_ends()
        assert robot.result_of(handle).reason == "arrived"
        assert np.abs(robot.body.pose - [3.0, 5.0, 0.3]).max() < 0.3
        assert robot.body.min_clearance > 0
        assert "the pose from tf jumped by 0.3" in launch.log
        assert "[ERROR]" not in launch.log
        robot.run_until(lambda: len({field.id for field in fields}) > 1, seconds=3600)

        # Only the stand-in has published the map, and map -> odom.
        assert robot.count_publishers(f"/{launch.namespace}/map") == 1
        stamped = [one for message in transforms for one in message.transforms]
        heard = {one.transform.translation.y for one in stamped if one.header.frame_id == "map"}
        assert heard and heard <= slam.sent_y

        # An object in the odometry's frame is placed by the stand-in's transform.
        place = se2.between(slam.localizer.T_map_odom, np.array([1.5, 2.0, 0]))
        crate = {"primitives": [primitive("BOX", 0.5, 0.5, 1)], "pose": pose(*place[:2], 0.5)}
        message = collision_object("ADD", "crate", f"{launch.namespace}/odom", **crate)
        objects = robot.create_publisher(type(message), "collision_object", 1)
        scenes = robot.collect(Scene, "steap/scene", transient_local_qos(1))

        def is_known():
            objects.publish(message)  # The planner may not have discovered the publisher yet.
            return scenes and scenes[-1].objects

        robot.run_until(is_known, seconds=3600)
        (solid,) = scenes[-1].objects
        assert np.allclose(read_pose(solid.pose.pose)[:2], [1.5, 2.0])

        robot.is_mapping = False
        robot.last_map.data.pop()
        slam.map_publisher.publish(robot.last_map)
        robot.wait_for(lambda: "the grid is refused, and any earlier map stays" in launch.log)
        robot.run_for(0.5)
        assert "published a map of" in robot.wait_until_discovered_by("mapper")
        assert "Traceback" not in launch.log


def test_the_arguments_choose_the_sources_and_a_simulation_ignores_the_robots_file(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(
        "/**: {ros__parameters: {mapper: {topic: /site/map}, localizer: {source: amcl}}}"
    )

    def sources(graph, **arguments):
        given = {"robot": "planar2", "params_file": str(path)} | arguments
        parameters = describe_graph(graph, given).nodes[0].parameters
        return parameters["mapper.topic"], parameters["localizer.source"]

    assert sources("robot", map="topic") == ("/site/map", "amcl")
    assert sources("robot", map="topic", localization="steap") == ("/site/map", "steap")
    scenario = str(write_scenario(tmp_path))
    assert sources("sim", scenario=scenario) == ("", "steap")
    settings = read_settings(path)
    assert not (settings.mapper.topic or settings.localizer.is_external)
    with pytest.raises(InputError, match="did you mean slam_toolbox"):
        sources("robot", map="topic", localization="slam-toolbox")
