"""The two small graphs for hardware, through `steap launch`. Only order and outcome count."""

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan
from std_msgs.msg import Header
from steap_msgs.srv import MapFile
from tf2_msgs.msg import TFMessage

import steap_ros
from helpers.launched_graphs import LaunchRig
from stand_ins.controllers import KinovaDriver, build_kinova_msgs
from stand_ins.vector import STANDBY, TRACTOR, VectorStandIn


def call(rig, client, request):
    rig.wait_for(client.service_is_ready)
    answer = client.call_async(request)
    rig.wait_for(answer.done)
    return answer.result()


@pytest.mark.wall_clock
def test_a_launched_vector_with_a_jaco_takes_tractor_mode_reports_and_is_left_in_standby(
    monkeypatch,
):
    for name, value in build_kinova_msgs().items():
        monkeypatch.setenv(name, value)
    vector = VectorStandIn()
    with LaunchRig(
        "robot", "machine:=robot", "drivers:=vector", f"address:={vector.address}"
    ) as rig:
        rig.add(vector)
        rig.add(KinovaDriver())
        odometry = rig.collect(Odometry, "odom")
        scans = rig.collect(LaserScan, "scan")
        states = rig.collect(JointState, "joint_states")
        rig.wait_for(lambda: vector.state == TRACTOR and "hardware" in rig.statuses)
        rig.wait_for(lambda: odometry and scans)
        rig.wait_for(
            lambda: {"linear_joint", "j2n6s300_joint_1"} <= {state.name[0] for state in states}
        )
        assert rig.press_ctrl_c() == 0
        assert vector.state == STANDBY
        assert set(vector.speeds()) == {0}


def reading_count(status):
    return int({pair.key: pair.value for pair in status.values}["readings"])


def hold_a_camera_before_a_wall(node):
    """It is 1 m up and looks along +x, at a wall 2 m away. On /tf its frame has another parent."""
    camera_pose = Pose(position=Point(z=1.0), orientation=Quaternion(x=-0.5, y=0.5, z=-0.5, w=0.5))
    depth = np.full(64 * 48, 2000, "<u2").tobytes()
    head = Header(frame_id="held_camera")
    topics = {
        "mocap/pose": PoseStamped(header=Header(frame_id="world"), pose=camera_pose),
        "/camera/depth/camera_info": CameraInfo(
            width=64, height=48, k=np.array([52.5, 0, 31.5, 0, 52.5, 23.5, 0, 0, 1])
        ),
        "/camera/depth/image_raw": Image(
            header=head, width=64, height=48, step=128, encoding="16UC1", data=depth
        ),
    }
    publishers = {
        topic: node.create_publisher(type(message), topic, 1) for topic, message in topics.items()
    }
    tf = node.create_publisher(TFMessage, "/tf", 1)

    def publish():
        stamp = node.get_clock().now().to_msg()
        for topic, message in topics.items():
            message.header.stamp = stamp
            publishers[topic].publish(message)
        conflicting = TransformStamped(
            header=Header(stamp=stamp, frame_id="odom"), child_frame_id="held_camera"
        )
        tf.publish(TFMessage(transforms=[conflicting]))

    node.create_timer(0.05, publish)


def test_the_mapping_launch_maps_from_a_camera_under_motion_capture(tmp_path):
    (tmp_path / "small.yaml").write_text(
        "/**:\n  ros__parameters:\n    mapper: {bounds: [-1, -1, 3, 1]}\n"
    )
    arguments = [
        "camera:=openni2",
        "pose:=mocap/pose",
        "body:=held_camera",
        f"params_file:={tmp_path / 'small.yaml'}",
    ]
    with LaunchRig("mapping", *arguments) as rig:
        save_client = rig.node.create_client(MapFile, "steap/save_map")
        parameter_client = rig.node.create_client(GetParameters, "mapper/get_parameters")
        hold_a_camera_before_a_wall(rig.node)
        rig.wait_for(lambda: "mapper" in rig.statuses)
        rig.wait_for(lambda: reading_count(rig.statuses["mapper"]) >= 5)
        saved = call(rig, save_client, MapFile.Request(path=str(tmp_path / "room.npz")))
        assert saved.success, saved.message
        # The doctor asks this of a launched graph. test_graph_checks.py has a stand-in answer it.
        request = GetParameters.Request(names=["robot", "use_sim_time"])
        model, simulated = call(rig, parameter_client, request).values
        assert model.string_value.endswith("vector.yaml")
        assert not simulated.bool_value
    room = steap_ros.load_map(tmp_path / "room.npz")
    assert room.distance(np.array([[1.8, 0, 1]])) == pytest.approx(0.2, abs=0.04)
