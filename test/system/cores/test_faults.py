"""Each fault of docs/safety.md, on the same drive. The limits on the time to braking are that page's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest

from helpers.fault_rig import GOAL_X, FaultRig, braking_begins
from steap_ros.cores import wiring
from steap_ros.cores.wiring import HARDWARE, LOCALIZER, MAPPER, PLANNER
from steap_ros.errors import Reason

WATCH = 2.6  # seconds for which a fault lasts
LINK = (
    wiring.TRAJECTORY,
    wiring.POSE,
    wiring.HARDWARE_STATE,
)  # what crosses between two machines, beside the sensors


@dataclass
class Fault:
    strike: Callable
    heal: Callable
    braking_within: float  # seconds
    teller: str
    reason: str
    ends_as: Reason | None = None  # or the goal goes on


def kill(name):
    return lambda run: run.graph.kill(name)


def start(name):
    return lambda run: run.graph.start(name)


def silence(topic, subscriber=None):
    return lambda run: run.silence(topic, subscriber)


def alter(topic, subscriber, change):
    return lambda run: run.impair(topic, subscriber, alter=change)


def assign(owner, name, value):
    return lambda run: setattr(owner(run), name, value)


def mend(run):
    run.mend_links()


def nothing(run):
    pass


def cut_the_link(run):
    for topic in LINK:
        run.silence(topic)
    for topic in (wiring.ODOMETRY, wiring.JOINT_STATES, wiring.SCAN):
        for subscriber in (MAPPER, LOCALIZER, PLANNER):
            run.silence(topic, subscriber)


def shrunk(reading):
    rays = reading.rays(None)
    return replace(reading, rays=lambda columns: replace(rays, ranges=0.7 * rays.ranges))


def aged(order):
    return replace(
        order,
        trajectory=order.trajectory and order.trajectory.retimed(order.trajectory.times[0] - 0.5),
    )


def shifted(order):
    return replace(
        order, trajectory=order.trajectory and order.trajectory.moved(np.array([0, 1.0, 0]))
    )


def cut_short(order):
    trajectory = order.trajectory
    return replace(
        order,
        trajectory=trajectory
        and trajectory.resampled(trajectory.times[0] - np.array([0.05, 0.04])),
    )


def put_a_box_that_only_the_stop_zone_sees(run):
    run.impair(
        wiring.SCAN,
        MAPPER,
        alter=lambda reading: replace(reading, rays=lambda columns: nothing_seen(reading)),
    )
    run.put_box(run.pose[0] + 2.3, run.pose[1])


def nothing_seen(reading):
    rays = reading.rays(None)
    return rays.select(rays.ranges > 4)


def drivers(run):
    return run.graph.drivers


def itself(run):
    return run


# The goal goes on when the cause has gone.
PASSING = {
    "planner hung": Fault(
        lambda run: run.graph.hang(PLANNER),
        lambda run: run.graph.resume(PLANNER),
        0.25,
        HARDWARE,
        "the planner is silent",
    ),
    "link cut": Fault(cut_the_link, mend, 0.25, HARDWARE, "the planner is silent"),
    "trajectories late": Fault(
        alter(wiring.TRAJECTORY, None, aged), mend, 0.1, HARDWARE, "the trajectory is stale"
    ),
    "trajectories too short": Fault(
        alter(wiring.TRAJECTORY, None, cut_short), mend, 0.12, HARDWARE, "has run out"
    ),
    "trajectories unreadable": Fault(
        alter(
            wiring.TRAJECTORY,
            None,
            lambda order: replace(order, trajectory=None, defect="it holds a NaN"),
        ),
        mend,
        0.1,
        HARDWARE,
        "a trajectory could not be read",
    ),
    "tracking error of 1 m": Fault(
        alter(wiring.TRAJECTORY, None, shifted), mend, 0.1, HARDWARE, "too far from the trajectory"
    ),
    "odometry silent": Fault(
        silence(wiring.ODOMETRY), mend, 0.36, HARDWARE, "the odometry is stale"
    ),
    "odometry silent at the hardware": Fault(
        silence(wiring.ODOMETRY, HARDWARE), mend, 0.36, HARDWARE, "the odometry is stale"
    ),
    "odometry silent at the planner": Fault(
        silence(wiring.ODOMETRY, PLANNER), mend, 0.4, PLANNER, "the last odometry"
    ),
    "odometry from the future": Fault(
        alter(
            wiring.ODOMETRY, None, lambda odometry: replace(odometry, stamp=odometry.stamp + 100)
        ),
        mend,
        0.36,
        HARDWARE,
        "its stamps are ahead of this node's clock",
    ),
    "joint states silent": Fault(
        silence(wiring.JOINT_STATES), mend, 0.36, HARDWARE, "the joint states are stale"
    ),
    "joint states silent at the planner": Fault(
        silence(wiring.JOINT_STATES, PLANNER),
        mend,
        0.46,
        PLANNER,
        "the last joint state with all of joint1, joint2",
    ),
    "joint states from the future": Fault(
        alter(wiring.JOINT_STATES, None, lambda joints: replace(joints, stamp=joints.stamp + 100)),
        mend,
        0.36,
        HARDWARE,
        "its stamps are ahead of this node's clock",
    ),
    "a joint is NaN": Fault(
        alter(wiring.JOINT_STATES, None, lambda joints: replace(joints, positions=[0.0, np.nan])),
        mend,
        0.36,
        PLANNER,
        "joint 'joint2' is nan",
    ),
    "localizer killed": Fault(
        kill(LOCALIZER), start(LOCALIZER), 0.9, PLANNER, "the last pose from the localizer"
    ),
    "localizer blind": Fault(
        silence(wiring.SCAN), mend, 0.9, PLANNER, "the last pose from the localizer"
    ),
    "localizer lost": Fault(alter(wiring.SCAN, LOCALIZER, shrunk), mend, 0.9, LOCALIZER, "lost"),
    "poses silent at the hardware": Fault(
        silence(wiring.POSE, HARDWARE), mend, 0.9, HARDWARE, "the localizer is lost or silent"
    ),
    "poses silent at the planner": Fault(
        silence(wiring.POSE, PLANNER), mend, 0.9, PLANNER, "the last pose from the localizer"
    ),
    "mapper killed": Fault(
        kill(MAPPER), start(MAPPER), 1.1, PLANNER, "the last word from live mapping"
    ),
    "hardware's answers silent": Fault(
        silence(wiring.HARDWARE_STATE), mend, 1.1, PLANNER, "the hardware node is silent"
    ),
    "box in the stop zone": Fault(
        put_a_box_that_only_the_stop_zone_sees,
        FaultRig.remove_box,
        0.7,
        HARDWARE,
        "sees something in the stop zone",
    ),
    "driver's fault": Fault(
        assign(drivers, "fault", "too hot"),
        assign(drivers, "fault", None),
        0.02,
        PLANNER,
        "waiting: too hot",
    ),
    "base does not listen": Fault(
        assign(drivers, "base_obeys", False),
        assign(drivers, "base_obeys", True),
        0.22,
        PLANNER,
        "nothing subscribes to the hardware node's commands",
    ),
    "clock paused": Fault(
        assign(itself, "is_clock_paused", True),
        assign(itself, "is_clock_paused", False),
        0.45,
        HARDWARE,
        "the ROS clock does not advance",
    ),
}

# The goal ends, and is not taken up again.
ENDING = {
    "hardware node restarted": Fault(
        start(HARDWARE), nothing, 0.02, PLANNER, "restarted", Reason.HARDWARE_RESTARTED
    ),
    "hardware node shut down": Fault(
        lambda run: run.graph.shut_down(HARDWARE),
        start(HARDWARE),
        0.02,
        PLANNER,
        "the hardware node is silent",
        Reason.HARDWARE_RESTARTED,
    ),
    "planner shut down": Fault(
        lambda run: run.graph.shut_down(PLANNER),
        start(PLANNER),
        0.02,
        PLANNER,
        "was shut down",
        Reason.CANCELED,
    ),
    "emergency stop": Fault(
        lambda run: run.graph.publish(wiring.EMERGENCY_STOP, True),
        lambda run: run.graph.hardware.release_emergency_stop(),
        0.02,
        HARDWARE,
        "the emergency stop is engaged",
        Reason.EMERGENCY_STOP,
    ),
    "clock set back": Fault(
        assign(itself, "clock_offset", -100.0),
        nothing,
        0.02,
        PLANNER,
        "the clock jumped back",
        Reason.INCONSISTENT,
    ),
}


def suffer(folder, fault, **options):
    """The robot was moving, brakes in time, stands well short of its goal, and names the reason."""
    run = FaultRig(folder, **options).get_under_way()
    before = run.commands[-1]
    fault.strike(run)
    commands = np.vstack([before, run.run_for(WATCH)])
    assert braking_begins(commands) <= fault.braking_within + 1e-9
    assert (
        not commands[-15:].any() and run.pose[0] < GOAL_X - 4 and not run.simulator.referee.contact
    )
    assert fault.reason in run.said(fault.teller)
    return run


def test_without_a_fault_the_same_drive_never_brakes_and_arrives(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    commands = run.run_for(WATCH)
    assert braking_begins(commands) == np.inf and commands[:, 0].min() > 0.8
    for fault in (*PASSING.values(), *ENDING.values()):
        assert fault.reason not in run.said(fault.teller)
    assert run.arrives() and run.task.stops == 0


@pytest.mark.parametrize("name", PASSING)
def test_the_robot_stops_and_goes_on_when_the_cause_has_gone(tmp_path, name):
    run = suffer(tmp_path, PASSING[name])
    assert run.task.outcome is None
    PASSING[name].heal(run)
    assert run.arrives()


@pytest.mark.parametrize("name", ENDING)
def test_the_robot_stops_and_moves_again_only_for_a_new_goal(tmp_path, name):
    run = suffer(tmp_path, ENDING[name])
    ENDING[name].heal(run)
    assert not run.run_for(2.0).any() and run.task.outcome.reason is ENDING[name].ends_as
    assert run.arrives_at_a_new_goal()


def test_a_planner_that_is_killed_takes_its_goal_with_it(tmp_path):
    run = suffer(tmp_path, Fault(kill(PLANNER), nothing, 0.25, HARDWARE, "the planner is silent"))
    run.graph.start(PLANNER)
    assert not run.run_for(2.0).any() and run.graph.planner.status().message == "ready for a goal"
    assert run.arrives_at_a_new_goal()


@pytest.mark.parametrize(
    ("name", "ends_as", "cause"),
    [
        ("odometry silent", Reason.INPUT_LOST, "odometry"),
        ("joint states silent", Reason.INPUT_LOST, "joint state"),
        ("localizer killed", Reason.INPUT_LOST, "pose from the localizer"),
        ("mapper killed", Reason.INPUT_LOST, "live mapping"),
        ("driver's fault", Reason.INPUT_LOST, "too hot"),
        ("box in the stop zone", Reason.BLOCKED, "stop zone"),
    ],
)
def test_a_cause_that_stays_ends_the_goal_by_name(tmp_path, name, ends_as, cause):
    run = suffer(
        tmp_path, PASSING[name], settings={"planner": {"patience": 3, "blocked_timeout": 3}}
    )
    run.run_for(3.5)
    assert run.task.outcome.reason is ends_as and cause in run.task.outcome.message
    PASSING[name].heal(run)
    assert not run.run_for(2.0).any() and not run.simulator.referee.contact
