"""`steap goal` against a planner that never says whether it has taken the goal."""

import signal
import time

import pytest
from rclpy.action import ActionClient
from rclpy.task import Future
from steap_msgs.action import Move, Plan

from helpers.ros_support import HANG_TIMEOUT, new_namespace
from steap_ros.errors import Reason, TaskError
from steap_ros.nodes.client.goal import run_goal
from steap_ros.nodes.client.session import open_session


@pytest.fixture
def session(monkeypatch):
    """The goal's acceptance is lost. `triggered` lists the services that are called."""
    monkeypatch.setattr(ActionClient, "server_is_ready", lambda _: True)
    monkeypatch.setattr(ActionClient, "send_goal_async", lambda *_: Future())
    with open_session(new_namespace(), 0.05) as session:
        session.triggered = []
        session.trigger = session.triggered.append
        yield session


def test_ctrl_c_cancels_without_waiting_for_the_acceptance(session):
    session.timeout = HANG_TIMEOUT
    session.node.create_timer(0.01, lambda: signal.raise_signal(signal.SIGINT))
    began = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        run_goal(session, Move, "steap/move", Move.Goal(), print)
    assert time.monotonic() - began < HANG_TIMEOUT
    assert session.triggered == ["steap/cancel"]


def test_an_unanswered_request_for_a_plan_cancels_nobodys_drive(session):
    with pytest.raises(TaskError, match="did not answer"):
        run_goal(session, Plan, "steap/plan", Plan.Goal(), print)
    assert not session.triggered


def test_a_cancel_that_is_not_confirmed_is_reported(session):
    def fail(name):
        raise TaskError(Reason.NOT_READY, f"{name} did not answer")

    session.trigger = fail
    with pytest.raises(TaskError, match="use steap stop"):
        run_goal(session, Move, "steap/move", Move.Goal(), print)
