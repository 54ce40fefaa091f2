"""Turns what the user does with the hand's handle into requests to the planner."""

from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from rclpy.task import Future
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from steap_msgs.action import Move, Plan
from visualization_msgs.msg import InteractiveMarkerFeedback

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason
from steap_ros.nodes.common.conversions import read_pose_3d, write_pose_3d
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.markers.handle import MenuChoice, handle_marker
from steap_ros.nodes.markers.marker_server import MarkerServer
from steap_ros.robot.model import Robot

_MIN_MOTION = 0.02  # in any entry of a pose's matrix: metres, or about radians
_REST_TIME = 0.4  # seconds
_NO_PLANNER = "not sent, since no planner is there"


class HandGoal:
    """The handle follows the hand until it is dragged, and again after an arrival or a cancel.

    It waits for the hand to come to rest, because a handle that moves is hard to click.
    `note` tells what became of the last request, as far as the planner's own status does not.
    It lasts until the robot next sets off.
    """

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self.note = ""
        self._node = node
        self._robot = robot
        self._frame = node.settings.frames.map
        self._T_map_handle: FloatArray | None = None
        self._T_map_tool: FloatArray | None = None  # as of the last motion
        self._last_motion_time = 0.0  # in ROS time, as a slow simulation slows the hand too
        self._follows_hand = True
        self._is_dragged = False  # since the last request
        self._request_count = 0  # Only the last request's answers count.
        self._last_cancel = 0  # its number among the requests
        self._move_client = ActionClient(node, Move, "steap/move")
        self._plan_client = ActionClient(node, Plan, "steap/plan")
        self._cancel_client = node.create_client(Trigger, "steap/cancel")
        marker = handle_marker(self._frame)
        self._server = MarkerServer(node, "steap/hand_goal", marker, self._on_feedback)

    def update(self, configuration: FloatArray) -> None:
        """Take the robot's (d,) configuration in the map frame."""
        T_map_tool = self._robot.T_map_link(self._robot.tool, configuration)
        now = self._node.now()
        was_at_rest = abs(now - self._last_motion_time) > _REST_TIME
        if _differ(T_map_tool, self._T_map_tool):
            self._T_map_tool = T_map_tool
            self._last_motion_time = now
            if was_at_rest:
                self.note = ""
        elif self._follows_hand and was_at_rest and _differ(T_map_tool, self._T_map_handle):
            self._place(T_map_tool)

    def _place(self, T_map_handle: FloatArray) -> None:
        self._T_map_handle = T_map_handle
        self._server.place(write_pose_3d(T_map_handle))

    def _on_feedback(self, feedback: InteractiveMarkerFeedback) -> None:
        event = feedback.event_type
        if event == feedback.MOUSE_DOWN:
            self._follows_hand = False
        elif event == feedback.POSE_UPDATE:
            self._take_pose(feedback)
            self._is_dragged = True
        elif event == feedback.MENU_SELECT:
            self._on_menu(feedback)

    def _take_pose(self, feedback: InteractiveMarkerFeedback) -> PoseStamped:
        """Keep the handle where the user sees it, and return that pose."""
        self._node.require_map_frame(feedback.header)
        self._place(read_pose_3d(feedback.pose))
        self._follows_hand = False
        return PoseStamped(header=Header(frame_id=self._frame), pose=feedback.pose)

    def _on_menu(self, feedback: InteractiveMarkerFeedback) -> None:
        choice = feedback.menu_entry_id
        if choice == MenuChoice.GO:
            goal = Move.Goal(target=Move.Goal.TOOL_POSE, tool=self._take_pose(feedback))
            self._send(self._move_client, goal, "")
        elif choice == MenuChoice.PLAN_ONLY:
            goal = Plan.Goal(target=Plan.Goal.TOOL_POSE, tool=self._take_pose(feedback))
            self._send(self._plan_client, goal, "planning")
        elif choice == MenuChoice.CANCEL:
            self._cancel()

    def _send(self, client: ActionClient, goal: Move.Goal | Plan.Goal, note: str) -> None:
        """A goal that cannot be sent now is never sent later."""
        self._request_count += 1
        self._is_dragged = False
        if not client.server_is_ready():
            self.note = _NO_PLANNER
            return
        self.note = note
        on_response = partial(self._on_goal_response, self._request_count)
        client.send_goal_async(goal).add_done_callback(on_response)

    def _cancel(self) -> None:
        """Cancel the planner's goal, whoever sent it, and put the handle back on the hand."""
        self._request_count += 1
        self._last_cancel = self._request_count
        self._follows_hand = True
        if not self._cancel_client.service_is_ready():
            self.note = _NO_PLANNER
            return
        self.note = ""
        self._cancel_client.call_async(Trigger.Request())

    def _on_goal_response(self, number: int, future: Future) -> None:
        handle = future.result()
        if not handle.accepted:
            if number == self._request_count:
                self.note = "the planner refused the goal"
            return
        if number < self._last_cancel:  # The cancel may have overtaken the goal.
            handle.cancel_goal_async()
        handle.get_result_async().add_done_callback(partial(self._on_result, number))

    def _on_result(self, number: int, future: Future) -> None:
        if number != self._request_count:
            return
        result = future.result().result
        if isinstance(result, Plan.Result):
            self.note = result.message
        elif result.reason == Reason.ARRIVED.value and not self._is_dragged:
            self._follows_hand = True


def _differ(T: FloatArray, T_other: FloatArray | None) -> bool:
    return T_other is None or np.abs(T - T_other).max() > _MIN_MOTION
