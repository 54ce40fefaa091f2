"""The states of a goal, and the one table of the transitions between them."""

from enum import Enum, auto

from steap_ros.messages.outcome import Phase


class State(Enum):
    """Where a goal is in its life.

    The robot is sent a trajectory only in EXECUTING and REPLANNING. Otherwise it brakes or stands.
    """

    WAITING_FOR_INPUTS = auto()  # for the map, the sensors, the hardware, or the robot to stand
    PLANNING = auto()  # at rest, while a plan is searched for
    BLOCKED = auto()  # braking or at rest, until it is time to try the way again
    EXECUTING = auto()  # the STEAP loop runs
    REPLANNING = auto()  # the loop runs, and a new global search runs beside it
    CONFIRMING = auto()  # at rest at the goal, until measurements say where that is
    ENDED = auto()


class Event(Enum):
    """What can happen to a goal."""

    INPUTS_READY = auto()  # All inputs are there, and the robot stands.
    INPUT_MISSING = auto()  # An input is missing, late or in doubt.
    PLAN_FOUND = auto()  # A plan from rest has passed its check.
    PLAN_INVALID = auto()  # It failed a check, is out of date, or ended beside the goal.
    WAY_BLOCKED = auto()  # Something is in the way that may go away.
    RETRY_DUE = auto()  # It is time to try a blocked way again.
    SEARCH_STARTED = auto()  # A global search has begun while the robot drives.
    SEARCH_ENDED = auto()  # That search is over, with or without a new plan.
    SETTLED_AT_GOAL = auto()  # By the estimate, the robot is at rest at the goal.
    GOAL_ENDED = auto()  # It arrived, failed, was canceled or was preempted.


# In each state, the events that can happen and the states that they lead to.
TRANSITIONS: dict[State, dict[Event, State]] = {
    State.WAITING_FOR_INPUTS: {
        Event.INPUTS_READY: State.PLANNING,
        Event.INPUT_MISSING: State.WAITING_FOR_INPUTS,
        Event.PLAN_INVALID: State.WAITING_FOR_INPUTS,
        Event.GOAL_ENDED: State.ENDED,
    },
    State.PLANNING: {
        Event.PLAN_FOUND: State.EXECUTING,
        Event.WAY_BLOCKED: State.BLOCKED,
        Event.INPUT_MISSING: State.WAITING_FOR_INPUTS,
        Event.PLAN_INVALID: State.PLANNING,
        Event.GOAL_ENDED: State.ENDED,
    },
    State.BLOCKED: {
        Event.RETRY_DUE: State.PLANNING,
        Event.INPUT_MISSING: State.BLOCKED,
        Event.PLAN_INVALID: State.BLOCKED,
        Event.GOAL_ENDED: State.ENDED,
    },
    State.EXECUTING: {
        Event.SEARCH_STARTED: State.REPLANNING,
        Event.SETTLED_AT_GOAL: State.CONFIRMING,
        Event.WAY_BLOCKED: State.BLOCKED,
        Event.INPUT_MISSING: State.WAITING_FOR_INPUTS,
        Event.PLAN_INVALID: State.WAITING_FOR_INPUTS,
        Event.GOAL_ENDED: State.ENDED,
    },
    State.REPLANNING: {
        Event.SEARCH_ENDED: State.EXECUTING,
        Event.SEARCH_STARTED: State.REPLANNING,
        Event.SETTLED_AT_GOAL: State.CONFIRMING,
        Event.WAY_BLOCKED: State.BLOCKED,
        Event.INPUT_MISSING: State.WAITING_FOR_INPUTS,
        Event.PLAN_INVALID: State.WAITING_FOR_INPUTS,
        Event.GOAL_ENDED: State.ENDED,
    },
    State.CONFIRMING: {
        Event.INPUT_MISSING: State.WAITING_FOR_INPUTS,
        Event.PLAN_INVALID: State.WAITING_FOR_INPUTS,
        Event.GOAL_ENDED: State.ENDED,
    },
    State.ENDED: {},
}

# How each state shows in the action's feedback. Timeouts count from the start of a phase.
PHASES = {
    State.WAITING_FOR_INPUTS: Phase.WAITING,
    State.PLANNING: Phase.WAITING,
    State.BLOCKED: Phase.WAITING,
    State.EXECUTING: Phase.MOVING,
    State.REPLANNING: Phase.MOVING,
    State.CONFIRMING: Phase.CONFIRMING,
    State.ENDED: Phase.WAITING,
}


def next_state(state: State, event: Event) -> State:
    """The state that an event leads to. One that is not in the table is a bug, and raises."""
    if event not in TRANSITIONS[state]:
        raise RuntimeError(f"{event.name} cannot happen to a goal that is {state.name}")
    return TRANSITIONS[state][event]
