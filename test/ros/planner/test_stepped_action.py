"""Cancels that come at awkward moments, on a planner core that steps only when the test says."""

import pytest
from action_msgs.msg import GoalStatus
from nav2_msgs.action import FollowWaypoints
from rclpy.action import ActionClient
from std_srvs.srv import Trigger
from steap_msgs.action import Move

from helpers.ros_support import Peer, map_pose, new_namespace
from helpers.support import robot, world
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.errors import Reason
from steap_ros.nodes.common.node import OK, SteapNode
from steap_ros.nodes.nav2.waypoint_follower import WaypointFollower
from steap_ros.nodes.planner.action_server import MoveActionServer
from steap_ros.settings import Settings


class Host(SteapNode):
    def status(self):
        return OK, "serving", {}


class Client(Peer):
    """It shares an executor with the servers, so they find together what is sent between spins."""

    def __init__(self):
        super().__init__(new_namespace())
        graph = LocalGraph(robot("planar2"), world(room=[0, 0, 2, 2]).to_map(1), Settings())
        graph.clock.time = graph.clock.steady_time = 0.0
        self.core = graph.planner
        self.host = Host("host", namespace=self.get_namespace())
        MoveActionServer(self.host, self.core)
        WaypointFollower(self.host, self.core)
        self.executor.add_node(self.host)
        self.move = ActionClient(self, Move, "steap/move")
        self.follow = ActionClient(self, FollowWaypoints, "follow_waypoints")
        self.cancel = self.create_client(Trigger, "steap/cancel")
        self.wait_for(self.move.server_is_ready)
        self.wait_for(self.follow.server_is_ready)
        self.wait_for(self.cancel.service_is_ready)

    def start(self, action, goal):
        handle = self.wait_for_result(action.send_goal_async(goal))
        self.wait_for(lambda: self.core.navigator.task)
        return handle


@pytest.fixture
def client():
    with Client() as client:
        yield client
        client.host.destroy_node()


def test_a_cancel_right_behind_a_goal_ends_it(client):
    accepted = client.move.send_goal_async(Move.Goal(base=map_pose(1, 1, 0)))
    client.wait_for_result(client.cancel.call_async(Trigger.Request()))
    response = client.wait_for_result(accepted).get_result_async()
    client.wait_for(lambda: response.done() or client.core.navigator.task)
    assert client.core.navigator.task is None
    assert response.result().result.reason == "canceled"


def test_the_cancel_of_one_goal_spares_the_next(client):
    first = client.start(client.move, Move.Goal(base=map_pose(1, 1, 0)))
    first.cancel_goal_async()
    accepted = client.move.send_goal_async(Move.Goal(base=map_pose(1.5, 1, 0)))
    response = client.wait_for_result(accepted).get_result_async()
    client.wait_for(lambda: response.done() or client.core.latest_task.request.base[0] == 1.5)
    assert client.core.navigator.task.request.base[0] == 1.5


def test_a_cancel_between_two_waypoints_ends_the_round(client):
    poses = [map_pose(1, 1, 0), map_pose(1.5, 1, 0)]
    handle = client.start(client.follow, FollowWaypoints.Goal(poses=poses))
    client.core.navigator.end_goal(Reason.BLOCKED, "the way did not open")
    client.call(client.cancel, Trigger.Request())
    client.core.step_timer.callback()
    assert client.core.navigator.task is None
    assert client.wait_for_result(handle.get_result_async()).status == GoalStatus.STATUS_ABORTED
