"""Each fault of docs/safety.md, on the same drive, within that page's limits on reaction time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest

from helpers.fault_rig import GOAL_X, FaultRig, time_to_braking
from steap_ros.cores import wiring
from steap_ros.cores.wiring import HARDWARE, LOCALIZER, MAPPER, PLANNER
from steap_ros.errors import Reason

FAULT_DURATION = 2.6  # seconds
# The topics that cross between the robot's and the planner's machine, apart from the sensors.
NETWORK_TOPICS = (wiring.TRAJECTORY, wiring.POSE, wiring.HARDWARE_STATE)


@dataclass
class Fault:
    """How to cause a fault in a `FaultRig` and to remove it, and how the cores should react."""

    inject: Callable
    repair: Callable
    brakes_within: float  # seconds
    reported_by: str  # the core whose status or log names the fault
    message: str  # a part of that report
    ends_as: Reason | None = None  # None if the goal goes on


def kill(name):
    return lambda run: run.graph.kill(name)


def start(name):
    return lambda run: run.graph.start(name)


def silence(topic, subscriber=None):
    return lambda run: run.silence(topic, subscriber)


def alter(topic, subscriber, change):
    return lambda run: run.impair(topic, subscriber, alter=change)


def assign(owner, name, value):
    """An action that sets an attribute of `owner(run)`."""
    return lambda run: setattr(owner(run), name, value)


def restore_topics(run):
    run.clear_impairments()


def do_nothing(run):
    pass


def cut_the_link(run):
    for topic in NETWORK_TOPICS:
        run.silence(topic)
    for topic in (wiring.ODOMETRY, wiring.JOINT_STATES, wiring.SCAN):
        for subscriber in (MAPPER, LOCALIZER, PLANNER):
            run.silence(topic, subscriber)


def shrunk(reading):
    rays = reading.rays(None)
    return replace(reading, decode=lambda: replace(rays, ranges=0.7 * rays.ranges))


def edit_trajectories(edit):
    """An action that passes each of the planner's trajectories through `edit`."""

    def edit_command(command):
        return replace(command, trajectory=command.trajectory and edit(command.trajectory))

    return alter(wiring.TRAJECTORY, None, edit_command)


def half_a_second_old(trajectory):
    return trajectory.retimed(trajectory.times[0] - 0.5)


def shifted_sideways(trajectory):
    return trajectory.transformed(np.array([0, 1.0, 0]))


def already_over(trajectory):
    return trajectory.resampled(trajectory.times[0] - np.array([0.05, 0.04]))


def unreadable(command):
    return replace(command, trajectory=None, decode_error="it holds a NaN")


def from_the_future(message):
    return replace(message, stamp=message.stamp + 100)


def with_a_nan(joint_states):
    return replace(joint_states, positions=[0.0, np.nan])


def put_a_box_that_only_the_stop_zone_sees(run):
    run.impair(
        wiring.SCAN,
        MAPPER,
        alter=lambda reading: replace(reading, decode=lambda: nothing_seen(reading)),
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
RECOVERABLE = {
    "planner hung": Fault(
        inject=lambda run: run.graph.hang(PLANNER),
        repair=lambda run: run.graph.resume(PLANNER),
        brakes_within=0.25,
        reported_by=HARDWARE,
        message="the planner is silent",
    ),
    "link cut": Fault(
        inject=cut_the_link,
        repair=restore_topics,
        brakes_within=0.25,
        reported_by=HARDWARE,
        message="the planner is silent",
    ),
    "trajectories late": Fault(
        inject=edit_trajectories(half_a_second_old),
        repair=restore_topics,
        brakes_within=0.1,
        reported_by=HARDWARE,
        message="the trajectory is stale",
    ),
    "trajectories too short": Fault(
        inject=edit_trajectories(already_over),
        repair=restore_topics,
        brakes_within=0.12,
        reported_by=HARDWARE,
        message="has run out",
    ),
    "trajectories unreadable": Fault(
        inject=alter(wiring.TRAJECTORY, None, unreadable),
        repair=restore_topics,
        brakes_within=0.1,
        reported_by=HARDWARE,
        message="a trajectory could not be read",
    ),
    "tracking error of 1 m": Fault(
        inject=edit_trajectories(shifted_sideways),
        repair=restore_topics,
        brakes_within=0.1,
        reported_by=HARDWARE,
        message="too far from the trajectory",
    ),
    "odometry silent": Fault(
        inject=silence(wiring.ODOMETRY),
        repair=restore_topics,
        brakes_within=0.36,
        reported_by=HARDWARE,
        message="the odometry is stale",
    ),
    "odometry silent at the hardware": Fault(
        inject=silence(wiring.ODOMETRY, HARDWARE),
        repair=restore_topics,
        brakes_within=0.36,
        reported_by=HARDWARE,
        message="the odometry is stale",
    ),
    "odometry silent at the planner": Fault(
        inject=silence(wiring.ODOMETRY, PLANNER),
        repair=restore_topics,
        brakes_within=0.4,
        reported_by=PLANNER,
        message="the last odometry",
    ),
    "odometry from the future": Fault(
        inject=alter(wiring.ODOMETRY, None, from_the_future),
        repair=restore_topics,
        brakes_within=0.36,
        reported_by=HARDWARE,
        message="its stamps are ahead of this node's clock",
    ),
    "joint states silent": Fault(
        inject=silence(wiring.JOINT_STATES),
        repair=restore_topics,
        brakes_within=0.36,
        reported_by=HARDWARE,
        message="the joint states are stale",
    ),
    "joint states silent at the planner": Fault(
        inject=silence(wiring.JOINT_STATES, PLANNER),
        repair=restore_topics,
        brakes_within=0.46,
        reported_by=PLANNER,
        message="the last joint state with all of joint1, joint2",
    ),
    "joint states from the future": Fault(
        inject=alter(wiring.JOINT_STATES, None, from_the_future),
        repair=restore_topics,
        brakes_within=0.36,
        reported_by=HARDWARE,
        message="its stamps are ahead of this node's clock",
    ),
    "a joint is NaN": Fault(
        inject=alter(wiring.JOINT_STATES, None, with_a_nan),
        repair=restore_topics,
        brakes_within=0.36,
        reported_by=PLANNER,
        message="joint 'joint2' is nan",
    ),
    "localizer killed": Fault(
        inject=kill(LOCALIZER),
        repair=start(LOCALIZER),
        brakes_within=0.9,
        reported_by=PLANNER,
        message="the last pose from the localizer",
    ),
    "localizer blind": Fault(
        inject=silence(wiring.SCAN),
        repair=restore_topics,
        brakes_within=0.9,
        reported_by=PLANNER,
        message="the last pose from the localizer",
    ),
    "localizer lost": Fault(
        inject=alter(wiring.SCAN, LOCALIZER, shrunk),
        repair=restore_topics,
        brakes_within=0.9,
        reported_by=LOCALIZER,
        message="lost",
    ),
    "poses silent at the hardware": Fault(
        inject=silence(wiring.POSE, HARDWARE),
        repair=restore_topics,
        brakes_within=0.9,
        reported_by=HARDWARE,
        message="the localizer is lost or silent",
    ),
    "poses silent at the planner": Fault(
        inject=silence(wiring.POSE, PLANNER),
        repair=restore_topics,
        brakes_within=0.9,
        reported_by=PLANNER,
        message="the last pose from the localizer",
    ),
    "mapper killed": Fault(
        inject=kill(MAPPER),
        repair=start(MAPPER),
        brakes_within=1.1,
        reported_by=PLANNER,
        message="the last word from live mapping",
    ),
    "hardware's answers silent": Fault(
        inject=silence(wiring.HARDWARE_STATE),
        repair=restore_topics,
        brakes_within=1.1,
        reported_by=PLANNER,
        message="the hardware node is silent",
    ),
    "box in the stop zone": Fault(
        inject=put_a_box_that_only_the_stop_zone_sees,
        repair=FaultRig.remove_box,
        brakes_within=0.7,
        reported_by=HARDWARE,
        message="sees something in the stop zone",
    ),
    "driver's fault": Fault(
        inject=assign(drivers, "fault", "too hot"),
        repair=assign(drivers, "fault", None),
        brakes_within=0.02,
        reported_by=PLANNER,
        message="waiting: too hot",
    ),
    "base does not listen": Fault(
        inject=assign(drivers, "is_base_connected", False),
        repair=assign(drivers, "is_base_connected", True),
        brakes_within=0.22,
        reported_by=PLANNER,
        message="nothing subscribes to the hardware node's commands",
    ),
    "clock paused": Fault(
        inject=assign(itself, "is_clock_paused", True),
        repair=assign(itself, "is_clock_paused", False),
        brakes_within=0.45,
        reported_by=HARDWARE,
        message="the ROS clock does not advance",
    ),
}

# The goal ends, and is not taken up again.
GOAL_ENDING = {
    "hardware node restarted": Fault(
        inject=start(HARDWARE),
        repair=do_nothing,
        brakes_within=0.02,
        reported_by=PLANNER,
        message="restarted",
        ends_as=Reason.HARDWARE_RESTARTED,
    ),
    "hardware node shut down": Fault(
        inject=lambda run: run.graph.shut_down(HARDWARE),
        repair=start(HARDWARE),
        brakes_within=0.02,
        reported_by=PLANNER,
        message="the hardware node is silent",
        ends_as=Reason.HARDWARE_RESTARTED,
    ),
    "planner shut down": Fault(
        inject=lambda run: run.graph.shut_down(PLANNER),
        repair=start(PLANNER),
        brakes_within=0.02,
        reported_by=PLANNER,
        message="was shut down",
        ends_as=Reason.CANCELED,
    ),
    "emergency stop": Fault(
        inject=lambda run: run.graph.publish(wiring.EMERGENCY_STOP, True),
        repair=lambda run: run.graph.hardware.release_emergency_stop(),
        brakes_within=0.02,
        reported_by=HARDWARE,
        message="the emergency stop is engaged",
        ends_as=Reason.EMERGENCY_STOP,
    ),
    "clock set back": Fault(
        inject=assign(itself, "clock_offset", -100.0),
        repair=do_nothing,
        brakes_within=0.02,
        reported_by=PLANNER,
        message="the clock jumped back",
        ends_as=Reason.INCONSISTENT,
    ),
}


def inject_and_check_stop(folder, fault, **options):
    """Check that the moving robot brakes in time, stops well short of its goal, and says why."""
    run = FaultRig(folder, **options).get_under_way()
    before = run.commands[-1]
    fault.inject(run)
    commands = np.vstack([before, run.run_for(FAULT_DURATION)])
    assert time_to_braking(commands) <= fault.brakes_within + 1e-9
    assert not commands[-15:].any()
    assert run.pose[0] < GOAL_X - 4
    assert not run.simulator.referee.contact
    assert fault.message in run.output_of(fault.reported_by)
    return run


def test_without_a_fault_the_same_drive_never_brakes_and_arrives(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    commands = run.run_for(FAULT_DURATION)
    assert time_to_braking(commands) == np.inf
    assert commands[:, 0].min() > 0.8
    for fault in (*RECOVERABLE.values(), *GOAL_ENDING.values()):
        assert fault.message not in run.output_of(fault.reported_by)
    assert run.arrives()
    assert run.task.stops == 0


@pytest.mark.parametrize("name", RECOVERABLE)
def test_the_robot_stops_and_goes_on_when_the_cause_has_gone(tmp_path, name):
    run = inject_and_check_stop(tmp_path, RECOVERABLE[name])
    assert run.task.outcome is None
    RECOVERABLE[name].repair(run)
    assert run.arrives()


@pytest.mark.parametrize("name", GOAL_ENDING)
def test_the_robot_stops_and_moves_again_only_for_a_new_goal(tmp_path, name):
    run = inject_and_check_stop(tmp_path, GOAL_ENDING[name])
    GOAL_ENDING[name].repair(run)
    assert not run.run_for(2.0).any()
    assert run.task.outcome.reason is GOAL_ENDING[name].ends_as
    assert run.arrives_at_a_new_goal()


def test_a_planner_that_is_killed_takes_its_goal_with_it(tmp_path):
    fault = Fault(
        inject=kill(PLANNER),
        repair=do_nothing,
        brakes_within=0.25,
        reported_by=HARDWARE,
        message="the planner is silent",
    )
    run = inject_and_check_stop(tmp_path, fault)
    run.graph.start(PLANNER)
    assert not run.run_for(2.0).any()
    assert run.graph.planner.status().message == "ready for a goal"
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
    settings = {"planner": {"patience": 3, "blocked_timeout": 3}}
    run = inject_and_check_stop(tmp_path, RECOVERABLE[name], settings=settings)
    run.run_for(3.5)
    assert run.task.outcome.reason is ends_as
    assert cause in run.task.outcome.message
    RECOVERABLE[name].repair(run)
    assert not run.run_for(2.0).any()
    assert not run.simulator.referee.contact
