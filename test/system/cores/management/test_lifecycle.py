"""Deactivating any core stops the robot, and nothing but a new goal moves it again."""

import numpy as np
import pytest

from helpers.fault_rig import FaultRig, time_to_braking
from steap_ros.cores import wiring
from steap_ros.cores.core import Level
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.cores.wiring import HARDWARE, LOCALIZER, MAPPER, PLANNER
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.node_state import LifecycleState
from steap_ros.settings import Settings
from steap_ros.simulation.simulator import TICK

UNCONFIGURED, INACTIVE, ACTIVE, FINALIZED = LifecycleState
NEARBY = Goal([2.5, 3.5, 0])


def enter(run, name, *states):
    for state in states:
        getattr(run.graph, name).enter(state)


def published(run, topic):
    """The list to which the messages of a topic are appended from now on."""
    messages = []
    run.graph.subscribe(topic, messages.append)
    return messages


def standing(folder):
    run = FaultRig(folder)
    run.graph.planner.cancel()
    run.run_for(0.6)
    return run


@pytest.mark.parametrize(
    ("name", "output"),
    [
        (MAPPER, wiring.SIGHTINGS),
        (LOCALIZER, wiring.POSE),
        (PLANNER, wiring.MAP_TO_ODOM),
        (HARDWARE, wiring.COMMAND),
    ],
)
def test_a_deactivation_stops_the_robot_and_outlasts_a_restart(tmp_path, name, output):
    run = FaultRig(tmp_path).get_under_way()
    enter(run, name, INACTIVE)
    commands = run.run_for(1.7)
    assert time_to_braking(commands) < 0.15
    accelerations = np.abs(np.diff(commands, axis=0)) / TICK
    assert (accelerations <= run.scenario.robot.max_acceleration + 1e-6).all()
    assert not commands[50:].any()
    assert run.task.outcome.reason is Reason.INACTIVE
    assert run.task.outcome.message == f"the {name} node was deactivated"

    messages = published(run, output)
    refused = run.graph.planner.go_to(NEARBY)
    assert not run.run_for(0.5).any()
    assert not messages
    assert refused.outcome.reason is Reason.INACTIVE
    assert refused.outcome.message == f"the {name} node is inactive"
    assert f"the {name} node is inactive" in run.graph.planner.status().message

    run.graph.start(name)
    status = getattr(run.graph, name).status()
    assert (status.level, status.message) == (Level.WARN, f"the {name} node is inactive")
    enter(run, name, ACTIVE)
    assert not run.run_for(1.0).any()
    assert run.graph.planner.status().message == "ready for a goal"
    run.graph.planner.go_to(NEARBY)
    assert run.run_for(1.0).any()


def test_the_goal_ends_even_if_the_planner_hears_only_of_the_activation(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.silence(wiring.NODE_STATES[LOCALIZER])
    enter(run, LOCALIZER, INACTIVE)
    run.clear_impairments()
    enter(run, LOCALIZER, ACTIVE)
    assert not run.run_for(1.5)[50:].any()
    assert run.task.outcome.reason is Reason.INACTIVE


def test_the_hardware_core_stays_stopped_although_the_planner_hears_nothing(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.silence(wiring.NODE_STATES[HARDWARE])
    run.silence(wiring.HARDWARE_STATE)
    enter(run, HARDWARE, INACTIVE)
    assert time_to_braking(run.run_for(0.3)) < 0.1
    enter(run, HARDWARE, ACTIVE)
    assert not run.run_for(0.6)[-10:].any()
    assert run.task.outcome is None
    run.clear_impairments()
    assert not run.run_for(1.5).any()
    assert run.task.outcome.reason is Reason.HARDWARE_RESTARTED


def test_a_goal_may_overtake_the_news_of_an_activation(tmp_path):
    run = standing(tmp_path)
    enter(run, MAPPER, INACTIVE)
    run.run_for(0.1)
    run.impair(wiring.NODE_STATES[MAPPER], delay=(0.15, 0.15))
    enter(run, MAPPER, ACTIVE)
    run.graph.planner.go_to(NEARBY)
    assert run.run_for(1.2).any()


def test_zeros_are_sent_until_the_robot_is_measured_to_stand(tmp_path):
    run = standing(tmp_path)
    run.silence(wiring.ODOMETRY, HARDWARE)
    enter(run, HARDWARE, INACTIVE)
    run.run_for(1.5)
    commands = published(run, wiring.COMMAND)
    run.run_for(0.1)
    assert len(commands) == 5
    run.clear_impairments()
    run.run_for(0.5)
    commands.clear()
    run.simulator.command = np.array([0.3, 0, 0, 0, 0])  # A joystick takes over.
    run.run_for(2.0)
    assert not commands
    assert run.pose[0] > 2

    run.graph.publish(wiring.EMERGENCY_STOP, True)
    assert not run.run_for(0.2).any()
    run.graph.hardware.release_emergency_stop()
    enter(run, HARDWARE, ACTIVE)
    run.run_for(0.2)
    assert run.arrives_at_a_new_goal()


def test_the_emergency_stop_stays_engaged_through_every_transition(tmp_path):
    run = standing(tmp_path)
    enter(run, HARDWARE, INACTIVE, UNCONFIGURED)
    run.graph.hardware.engage_emergency_stop()
    enter(run, HARDWARE, INACTIVE, ACTIVE, FINALIZED)
    status = run.graph.hardware.status()
    assert status.level is Level.ERROR
    assert status.message == "the hardware node is finalized, and the emergency stop is engaged"
    run.graph.start(HARDWARE)
    assert run.graph.hardware.managed.own.state is UNCONFIGURED
    enter(run, HARDWARE, INACTIVE, ACTIVE)
    run.run_for(0.2)
    task = run.graph.planner.go_to(NEARBY)
    assert not run.run_for(0.5).any()
    assert task.outcome.reason is Reason.EMERGENCY_STOP


def test_without_autostart_a_restart_keeps_what_the_manager_has_done(tmp_path):
    scenario = FaultRig(tmp_path).scenario
    graph = LocalGraph(scenario.robot, scenario.known_map(), Settings(), autostart=False)
    graph.deliver()
    assert graph.planner.go_to(NEARBY).outcome.message.count("node is unconfigured") == 4
    graph.localizer.enter(ACTIVE)
    for name in wiring.CORES:
        graph.start(name)
    assert [name for name in wiring.CORES if getattr(graph, name).is_active] == [LOCALIZER]
