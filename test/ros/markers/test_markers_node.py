"""The markers node, between a stand-in for the planner and a client that talks as rviz2 does."""

import time
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import ColorRGBA, Header
from std_srvs.srv import Trigger
from steap_msgs.action import Move, Plan
from steap_msgs.msg import Trajectory as TrajectoryMessage
from visualization_msgs.msg import (
    InteractiveMarkerControl,
    InteractiveMarkerUpdate,
    Marker,
    MarkerArray,
)
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.srv import GetInteractiveMarkers

from helpers.ros_support import Peer, new_namespace
from steap_ros.geometry import se3
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.conversions import read_pose_3d, write_pose_3d
from steap_ros.nodes.common.node import ERROR, OK, TRANSIENT_LOCAL_QOS
from steap_ros.nodes.markers.link_markers import LinkMarkers
from steap_ros.nodes.markers.node import MarkersNode
from steap_ros.robot.loading import load_robot
from steap_ros.trajectory.trajectory import Trajectory

T_MAP_GOAL = se3.from_rpy([3.0, 1.0, 0.9], [0.3, -0.2, 1.0])
# Its sigmas are 3 cm along the diagonal of x and y, 1 cm across that, and 0.01 rad.
COVARIANCE = 1e-4 * np.array([[5, 4, 0], [4, 5, 0], [0, 0, 1]])


class Scene(Peer):
    """Plays the robot and rviz2, and spins the markers node too."""

    def __init__(self, namespace):
        super().__init__(namespace)
        self.robot = load_robot("vector")
        self.markers = MarkersNode(namespace)
        self.executor.add_node(self.markers)
        self.frame = self.markers.settings.frames.map
        self.goals = []  # each with the future of its result
        self.cancels = []
        self.updates = self.collect(InteractiveMarkerUpdate, "steap/hand_goal/update", 100)
        self.texts = self.collect(Marker, "steap/status_text")
        self._feedback = self.create_publisher(Feedback, "steap/hand_goal/feedback", 100)
        self._estimate = self.create_publisher(Odometry, "steap/estimate", 1)
        self._joints = self.create_publisher(JointState, "joint_states", 1)
        self._marker_client = self.create_client(
            GetInteractiveMarkers, "steap/hand_goal/get_interactive_markers"
        )
        self.wait_until_discovered_by("markers")

    def start_planner(self):
        async def execute(handle):
            self.goals.append((handle.request, answer := Future()))
            result = await answer
            handle.succeed()
            return result

        def cancel(request, response):
            self.cancels.append(request)
            return response

        self.create_service(Trigger, "steap/cancel", cancel)
        for action, name in ((Move, "steap/move"), (Plan, "steap/plan")):
            ActionServer(
                self,
                action,
                name,
                execute,
                callback_group=ReentrantCallbackGroup(),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
        self.redraw()

    def redraw(self):
        """Wait for a whole update that began after this call, and return its text."""
        count = len(self.texts)
        self.wait_for(lambda: len(self.texts) > count + 2)
        return self.texts[-1].text.replace("\n", " ")

    def move_robot(self, x):
        """Put the robot there with its arm bent, and return the tool's pose."""
        configuration = self.robot.home + 0.2
        configuration[0] = x
        joints = JointState(name=self.robot.joint_names, position=configuration[3:].tolist())
        estimate = Odometry()
        estimate.pose.pose = conversions.write_pose(configuration[:3])
        estimate.pose.covariance = conversions.write_covariance(COVARIANCE)
        self.publish_when_subscribed(1, self._joints, joints)
        self.publish_when_subscribed(1, self._estimate, estimate)
        self.redraw()
        return self.robot.T_map_link(self.robot.tool, configuration)

    def served(self):
        return self.call(self._marker_client, GetInteractiveMarkers.Request())

    def handle_pose(self):
        return read_pose_3d(self.served().markers[0].pose)

    def send(self, event, T_map_handle, **fields):
        fields.setdefault("header", Header(frame_id=self.frame))
        feedback = Feedback(event_type=event, pose=write_pose_3d(T_map_handle), **fields)
        self.publish_when_subscribed(1, self._feedback, feedback)

    def choose(self, title, **fields):
        (entry,) = (one for one in self.served().markers[0].menu_entries if one.title == title)
        self.send(Feedback.MENU_SELECT, self.handle_pose(), menu_entry_id=entry.id, **fields)

    def __exit__(self, *_):
        super().__exit__()
        self.markers.destroy_node()


@pytest.fixture
def scene():
    if not rclpy.ok():
        rclpy.init()
    with Scene(new_namespace()) as scene:
        yield scene


def test_the_handle_follows_the_hand_until_it_is_dragged_and_sends_its_pose(scene):
    scene.start_planner()
    assert not scene.served().markers  # Nobody knows yet where the hand is.
    scene.move_robot(1.0)
    scene.wait_for(lambda: scene.updates)
    T_map_tool = scene.move_robot(2.0)
    scene.wait_for(lambda: np.allclose(scene.handle_pose(), T_map_tool))
    (marker,) = scene.served().markers
    for mode in (InteractiveMarkerControl.MOVE_AXIS, InteractiveMarkerControl.ROTATE_AXIS):
        turns = [one.orientation for one in marker.controls if one.interaction_mode == mode]
        axes = [se3.from_quaternion([0, 0, 0], [q.x, q.y, q.z, q.w])[:3, 0] for q in turns]
        assert np.array(axes) == pytest.approx(np.eye(3))

    scene.send(Feedback.POSE_UPDATE, T_MAP_GOAL)
    scene.move_robot(2.5)
    scene.redraw()  # By now, the hand counts as being at rest.
    scene.choose("Plan only")
    goal, answer = scene.wait_for(lambda: scene.goals and scene.goals.pop())
    assert isinstance(goal, Plan.Goal)
    assert read_pose_3d(goal.tool.pose) == pytest.approx(T_MAP_GOAL)
    answer.set_result(Plan.Result(message="the cup is in the way"))
    scene.wait_for(lambda: "hand: the cup is in the way" in scene.redraw())

    scene.choose("Go")
    goal, answer = scene.wait_for(lambda: scene.goals and scene.goals.pop())
    assert isinstance(goal, Move.Goal)
    assert (goal.target, goal.tool.header.frame_id) == (Move.Goal.TOOL_POSE, scene.frame)
    assert read_pose_3d(goal.tool.pose) == pytest.approx(T_MAP_GOAL)
    T_map_tool = scene.move_robot(2.8)
    assert scene.handle_pose() == pytest.approx(T_MAP_GOAL)
    answer.set_result(Move.Result(reason="arrived"))
    scene.wait_for(lambda: np.allclose(scene.handle_pose(), T_map_tool))

    scene.send(Feedback.POSE_UPDATE, T_MAP_GOAL)
    scene.redraw()
    scene.choose("Cancel")
    scene.wait_for(lambda: scene.cancels and np.allclose(scene.handle_pose(), T_map_tool))

    # rviz2 starts again if an update is missing, and needs the whole marker in the first one.
    scene.redraw()
    numbers = [update.seq_num for update in scene.updates]
    assert numbers == list(range(1, scene.served().sequence_number + 1))
    assert [len(update.markers) for update in scene.updates[:2]] == [1, 0]
    assert read_pose_3d(scene.updates[-1].poses[0].pose) == pytest.approx(T_map_tool)


def test_in_a_slow_simulation_the_handle_waits_until_the_hand_rests_by_its_clock(scene):
    scene.markers.now = lambda: 10.0
    T_map_tool = scene.move_robot(1.0)
    for _ in range(3):  # On the wall clock, that is long enough for a rest.
        scene.redraw()
    assert not scene.served().markers
    scene.markers.now = lambda: 11.0
    scene.wait_for(lambda: scene.updates)
    assert scene.handle_pose() == pytest.approx(T_map_tool)


def test_the_answer_to_a_request_is_taken_down_when_the_robot_sets_off(scene):
    scene.move_robot(1.0)
    scene.wait_for(lambda: scene.updates)
    scene.choose("Plan only")
    scene.wait_for(lambda: "hand:" in scene.redraw())
    scene.move_robot(1.0)
    assert "hand:" in scene.redraw()
    scene.move_robot(1.5)
    scene.wait_for(lambda: "hand:" not in scene.redraw())


def test_no_goal_is_sent_late_or_from_another_frame(scene):
    scene.move_robot(1.0)
    scene.wait_for(lambda: scene.updates)
    scene.choose("Go")
    scene.wait_for(lambda: "no planner is there" in scene.redraw())
    scene.start_planner()
    scene.choose("Go", header=Header(frame_id="odom"))
    scene.wait_for_status("markers", "the pose is in the frame 'odom'")
    assert not scene.goals


def test_the_ghost_plays_the_preview_in_a_loop_until_that_is_withdrawn(scene):
    robot = scene.robot
    states = np.zeros((2, 2 * robot.dof))
    states[:, : robot.dof] = robot.home
    states[1, 0] = 2.0
    previews = scene.create_publisher(TrajectoryMessage, "steap/preview", TRANSIENT_LOCAL_QOS)
    frames = scene.collect(MarkerArray, "steap/ghost")
    trajectory = Trajectory(np.array([0.0, 0.6]), states)
    previews.publish(conversions.write_trajectory(0.0, "map", robot.joint_names, trajectory))
    first_visual = LinkMarkers(robot, "", ColorRGBA()).at(Header(), robot.home)[0]

    def travelled():
        xs = np.array([frame.markers[0].pose.position.x for frame in frames])
        return (xs - first_visual.pose.position.x).round(6)

    scene.wait_for(lambda: (np.diff(travelled()) < 0).any() and 2.0 in travelled())
    assert 0 <= travelled().min() < travelled().max() == 2
    assert all(one.header.frame_id == "map" and 0 < one.color.a < 1 for one in frames[0].markers)
    previews.publish(conversions.write_trajectory(0.0, "map", robot.joint_names, None))
    scene.wait_for(lambda: frames[-1].markers[0].action == Marker.DELETEALL)
    scene.redraw()
    assert frames[-1].markers[0].action == Marker.DELETEALL


def test_the_text_stands_over_the_robot_and_tells_the_goal_and_the_faults(scene):
    publisher = scene.create_publisher(DiagnosticArray, "/diagnostics", 10)
    ours = scene.get_namespace()
    reports = [
        (f"{ours}/planner", OK, "moving"),
        (f"{ours}/mapper", OK, "serving a map"),
        (f"{ours}/hardware", ERROR, "stopped: emergency stop"),
        ("/another_robot/planner", ERROR, "blocked"),
    ]
    statuses = [
        DiagnosticStatus(name=name, level=level, message=text, hardware_id="steap")
        for name, level, text in reports
    ]
    scene.markers.now = lambda: 10.0
    scene.move_robot(2.0)
    scene.publish_when_subscribed(2, publisher, DiagnosticArray(status=statuses))
    lines = ["moving", "hardware: stopped: emergency stop", "pose: within 9.0 cm and 1.7 deg"]
    scene.wait_for(lambda: scene.texts[-1].text.splitlines() == lines)
    text = scene.texts[-1]
    assert text.pose.position.x == 2.0
    assert text.pose.position.z > scene.robot.height
    assert text.color.r > 0.5 > text.color.g

    scene.markers.now = lambda: 12.0
    assert "pose" not in scene.redraw()
    scene.markers.steady = lambda: time.monotonic() + 10
    assert scene.redraw().startswith("no word from the node for 1")


def drawn(robot, visuals):
    """The markers of Vector at home, if its base had these visuals and no other link had any."""
    xml = f'<robot><link name="base_link">{visuals}</link></robot>'
    robot = replace(robot, urdf=replace(robot.urdf, xml=xml))
    return LinkMarkers(robot, "ghost", ColorRGBA()).at(Header(), robot.home)


def test_the_ghost_is_made_of_the_visuals_that_can_be_drawn_or_else_of_spheres(tmp_path):
    robot = load_robot("vector")
    mesh = tmp_path / "lid.stl"
    mesh.touch()
    faulty = (
        '<visual><geometry><mesh filename="package://gone/lid.stl"/></geometry></visual>'
        '<visual><geometry><box size="1 2"/></geometry></visual><visual/>'
    )
    cylinder, lid = drawn(
        robot,
        f'{faulty}<visual><origin xyz="0 0 0.5"/>'
        '<geometry><cylinder radius="0.1" length="0.7"/></geometry></visual>'
        f'<visual><geometry><mesh filename="{mesh}" scale="2 2 2"/></geometry></visual>',
    )
    assert (cylinder.type, cylinder.scale.y, cylinder.scale.z) == (Marker.CYLINDER, 0.2, 0.7)
    assert cylinder.pose.position.z == 0.5
    assert (lid.mesh_resource, lid.scale.x) == (f"file://{mesh}", 2)
    assert cylinder.id != lid.id
    spheres = drawn(robot, faulty)
    assert sum(len(one.points) for one in spheres) == len(robot.spheres_in_map(robot.home))
