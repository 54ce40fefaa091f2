"""The graph `gazebo` in closed loop on a stand-in, watched as rviz2 would watch it."""

import os
import signal
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from steap_msgs.action import Move
from tf2_msgs.msg import TFMessage
from visualization_msgs.srv import GetInteractiveMarkers

from helpers.ros_support import Launch, Peer, map_pose
from stand_ins import gazebo
from steap_ros.nodes.common.conversions import read_pose

# What each of rviz2's displays subscribes to, and each of its tools publishes.
RVIZ_TYPES = {
    "RobotModel": "std_msgs/msg/String",
    "Map": "nav_msgs/msg/OccupancyGrid",
    "LaserScan": "sensor_msgs/msg/LaserScan",
    "DepthCloud": "sensor_msgs/msg/Image",
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "Path": "nav_msgs/msg/Path",
    "PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "Odometry": "nav_msgs/msg/Odometry",
    "Marker": "visualization_msgs/msg/Marker",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "SetInitialPose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "SetGoal": "geometry_msgs/msg/PoseStamped",
}


def endpoint(entry):
    """The type, topic and QoS of a display or a tool, with rviz2's defaults."""
    topic = (
        entry.get("Topic")
        or entry.get("Description Topic")
        or entry | {"Value": entry["Depth Map Topic"]}
    )
    reliability = topic.get("Reliability Policy", "Reliable")
    durability = topic.get("Durability Policy", "Volatile")
    qos = QoSProfile(
        depth=topic.get("Depth", 5),
        reliability=ReliabilityPolicy[reliability.upper().replace(" ", "_")],
        durability=DurabilityPolicy[durability.upper().replace(" ", "_")],
    )
    return (
        gazebo.message_type(RVIZ_TYPES[entry["Class"].removeprefix("rviz_default_plugins/")]),
        topic["Value"],
        qos,
    )


@pytest.mark.wall_clock
def test_one_click_moves_the_robot_and_every_display_is_fed(tmp_path, monkeypatch):
    gazebo.install(tmp_path, monkeypatch)
    with Launch(tmp_path, "gazebo", "gui:=false") as launch, Peer(launch.namespace) as peer:
        peer.wait_for_status("planner", "ready for a goal")
        rviz, publisher = (
            (tmp_path / f"{n}.words").read_text().split("\n")
            for n in ("rviz2", "robot_state_publisher")
        )
        config_file = Path(rviz[rviz.index("-d") + 1])
        config = yaml.safe_load(config_file.read_text())["Visualization Manager"]
        displays = {display["Name"]: display for display in config["Displays"]}
        # Nothing is published for these here.
        model = displays.pop("Robot")
        cloud = displays.pop("Points")
        del displays["Zones"]
        ghost = peer.create_subscription(*endpoint(displays.pop("Ghost"))[:2], print, 1)
        handle_namespace = displays.pop("Hand goal")["Interactive Markers Namespace"]
        handle = peer.create_client(
            GetInteractiveMarkers, f"{handle_namespace}/get_interactive_markers"
        )
        received = {name: peer.collect(*endpoint(display)) for name, display in displays.items()}
        truth = peer.collect(Odometry, "gazebo/truth")
        tf = peer.collect(TFMessage, "/tf")
        initial_pose, click = (
            peer.create_publisher(*endpoint(tool)) for tool in config["Tools"][2:]
        )
        points = peer.create_publisher(*endpoint(cloud))
        peer.wait_for(
            lambda: (
                all(received.values())
                and ghost.get_publisher_count()
                and handle.service_is_ready()
                and all(p.get_subscription_count() for p in (initial_pose, click, points))
            )
        )
        assert "[ERROR]" not in launch.log
        click.publish(map_pose(2.1, 1.8, 2.8))
        peer.wait_for_status("planner", "from the goal")
        assert read_pose(truth[-1].pose.pose) == pytest.approx([2.1, 1.8, 2.8], abs=0.05)

        for name in ("Estimated path", "True path"):
            poses = received[name][-1].poses
            assert [poses[0].pose.position.x, poses[-1].pose.position.x] == pytest.approx(
                [1.7, 2.1], abs=0.07
            )
        assert any(path.poses for path in received["Planned path"])
        plan_points = [
            [p for m in array.markers if m.ns == "plan" for p in m.points]
            for array in received["Markers"]
        ]
        estimate_points = [
            p
            for marker in received["Markers"][-1].markers
            if marker.ns == "estimate"
            for p in marker.points
        ]
        assert max(map(len, plan_points)) > 3 * len(estimate_points) > 0
        assert not plan_points[-1]
        arrows = [m for array in received["Markers"] for m in array.markers if m.ns == "goal"]
        assert read_pose(arrows[-1].pose) == pytest.approx([2.1, 1.8, 2.8])
        peer.wait_for(lambda: received["Status"][-1].text.startswith("arrived: measured"))
        field_slice = received["Field slice"][-1]
        resolution = field_slice.info.resolution
        cells = np.reshape(field_slice.data, (field_slice.info.height, -1))
        row = cells[int((2.2 + 0.3) / resolution)]
        # The first cell is in the counter, and the others are further and further from it.
        costs = [row[int((x + 0.3) / resolution)] for x in (3.9, 3.05, 2.2)]
        assert costs == pytest.approx([100, 49, 0], abs=6)

        # One tree joins the fixed frame, the model's links and the readings.
        state = gazebo.parameters_in(publisher)
        prefix = state["frame_prefix"]
        urdf = ElementTree.fromstring(state["robot_description"])
        parents = {
            t.child_frame_id: t.header.frame_id for message in tf for t in message.transforms
        }
        assert prefix == model["TF Prefix"] + "/" == launch.namespace + "/"
        assert parents[parents[prefix + "base_link"]] == config["Global Options"]["Fixed Frame"]
        links = {prefix + link.get("name") for link in urdf.findall("link")}
        assert {received[name][-1].header.frame_id for name in ("Scan", "Depth")} < links
        assert sum(joint.get("type") != "fixed" for joint in urdf.findall("joint")) == 6
        assert config["Views"]["Current"]["Target Frame"] == prefix + "base_link"
        assert endpoint(model)[1] == "robot_description"
        assert f"__ns:=/{launch.namespace}" in set(rviz) & set(publisher)

        # Best effort would lose most of a large camera's images.
        (reader,) = peer.get_subscriptions_info_by_topic(f"/{launch.namespace}/gazebo/depth")
        assert reader.qos_profile.reliability == ReliabilityPolicy.RELIABLE

        joints = peer.collect(JointState, "gazebo/joint_states")
        sent = peer.collect(Twist, "gazebo/cmd_vel")
        client = ActionClient(peer, Move, "steap/move")
        peer.wait_for(client.server_is_ready)
        client.send_goal_async(
            Move.Goal(
                base=map_pose(2.5, 3.5, 2), joint_names=["j2n6s300_joint_2"], joint_positions=[2.5]
            )
        )
        peer.wait_for(
            lambda: joints and joints[-1].position[joints[-1].name.index("j2n6s300_joint_2")] > 0.1
        )
        # Gazebo itself would keep the last command for ever.
        hardware = launch.pids["hardware"]
        os.kill(hardware, signal.SIGSTOP)
        assert sent[-1] != Twist()
        peer.wait_for(lambda: sent[-1] == Twist())
        with suppress(ProcessLookupError):  # Its standby may have ended it.
            os.kill(hardware, signal.SIGCONT)
    assert not launch.survivors()
    assert "Traceback" not in launch.log
