"""What the table of a goal's states promises, and what a transition does to the goal."""

import pytest

from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.navigation.state_machine import PHASES, TRANSITIONS, Event, State, next_state
from steap_ros.navigation.task import Task
from steap_ros.trajectory.timing import GraphSize

OPEN_STATES = [state for state in State if state is not State.ENDED]


def test_every_state_can_be_reached_and_has_a_phase():
    reached = [State.WAITING_FOR_INPUTS]
    for state in reached:
        reached += set(TRANSITIONS[state].values()) - set(reached)
    assert set(reached) == set(PHASES) == set(State)


@pytest.mark.parametrize("state", OPEN_STATES)
def test_the_robot_can_be_stopped_and_the_goal_ended_in_every_state(state):
    assert PHASES[next_state(state, Event.INPUT_MISSING)] is Phase.WAITING
    assert PHASES[next_state(state, Event.PLAN_INVALID)] is Phase.WAITING
    assert next_state(state, Event.GOAL_ENDED) is State.ENDED


def test_only_a_new_plan_sets_the_robot_moving():
    setting_off = [
        (state, event)
        for state, events in TRANSITIONS.items()
        for event, following in events.items()
        if PHASES[state] is not Phase.MOVING and PHASES[following] is Phase.MOVING
    ]
    assert setting_off == [(State.PLANNING, Event.PLAN_FOUND)]


@pytest.mark.parametrize("event", Event)
def test_nothing_revives_a_goal_that_has_ended(event):
    task = Task(Goal(), GraphSize(), State.EXECUTING, on_phase_change=lambda: None)
    task.end(Outcome(Reason.CANCELED, ""))
    with pytest.raises(RuntimeError, match="ENDED"):
        task.fire(event, 0.0)


def test_only_a_change_of_phase_drops_the_plan_and_restarts_the_timeouts():
    dropped_in = []
    task = Task(Goal(), GraphSize(), State.EXECUTING, lambda: dropped_in.append(task.state))
    task.start_timers(0.0)
    task.fire(Event.SEARCH_STARTED, 1.0)
    task.fire(Event.WAY_BLOCKED, 2.0, "a crate")
    task.fire(Event.RETRY_DUE, 3.0)
    task.fire(Event.INPUT_MISSING, 4.0, "no pose")
    assert task.state is State.WAITING_FOR_INPUTS
    assert dropped_in == [State.BLOCKED]
    assert task.phase_began == 2.0
    assert task.progress_checker.stalled_for(5.0) == 3.0
    assert task.stop_reason == "a crate"
    assert task.stops == 1
