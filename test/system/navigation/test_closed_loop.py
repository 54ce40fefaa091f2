"""The whole loop in one process, also with things going wrong."""

from functools import partial

import numpy as np
import pytest

from helpers.support import box, scenario, world
from steap_ros.errors import Reason
from steap_ros.geometry import se2
from steap_ros.planning.tuck import driven_distances
from steap_ros.settings import Settings
from steap_ros.simulation import closed_loop
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.sensors import make_reading
from steap_ros.simulation.simulator import TICK, Simulator


def run_with(monkeypatch, task, **overrides):
    """Run on a simulator with some methods replaced."""
    monkeypatch.setattr(closed_loop, "Simulator", type("Faulty", (Simulator,), overrides))
    # The faults are timed for a robot that sets off at full speed, which folding would delay.
    return closed_loop.run(task, Settings(planner={"tuck": False}), 0)


def blind_between(begin, end):
    def read(self, sensor):
        reading = Simulator.read(self, sensor)
        if begin < self.time < end:
            return make_reading(sensor, reading.stamp, reading.values * np.nan)
        return reading

    return read


def motion_between(record, begin, end):
    times = record.truth[:, 0]
    return np.ptp(record.truth[(times > begin) & (times < end), 1:], axis=0).max()


def assert_arrives_with_a_better_estimate_than_the_poses(task, solver):
    record = closed_loop.run(task, Settings().with_solver(solver), len(solver))
    summary = record.summary()
    assert summary["success"], summary["message"]
    assert summary["goal_error_m"] < 0.05
    assert summary["estimation_rmse_m"] < summary["measurement_rmse_m"]
    return record


def reach(robot, configuration):
    """The metres from the base's origin that the robot reaches along the floor."""
    spheres = robot.spheres_in_map(configuration)
    return (np.linalg.norm(spheres[:, :2] - configuration[:2], axis=1) + spheres[:, 3]).max()


def test_the_demos_room_with_isam2():
    """test_benchmarks.py drives through it with the chain solver."""
    room = load_scenario("room")
    record = assert_arrives_with_a_better_estimate_than_the_poses(room, "isam2")
    summary = record.summary()
    assert summary["distance_in_view_m"] > 0.9 * summary["distance_m"]

    configurations = record.truth[:, 1:]
    driven = driven_distances(configurations)
    in_between = configurations[(driven > 1.5) & (driven < driven[-1] - 1.5)]
    assert max(map(partial(reach, room.robot), in_between)) < reach(room.robot, room.start) - 0.3

    rates = np.abs(np.diff(configurations, axis=0)) / TICK
    base_moves = rates[:, :2].max(axis=1) > 0.05
    arm_moves = rates[:, 3:].max(axis=1) > 0.1
    assert np.mean(base_moves[arm_moves]) > 0.5


@pytest.mark.parametrize("solver", ["chain", "isam2"])
def test_it_backs_out_of_a_dead_end(tmp_path, solver):
    dead_end = {
        "room": [0, 0, 16, 12],
        "boxes": [box(9, 6, 0.4, 6), box(7.2, 3.2, 4, 0.4), box(7.2, 8.8, 4, 0.4)],
    }
    ends = {
        "start": {"base": [6.5, 6, 0]},
        "goal": {"base": [13, 6, 3.1], "joints": {"joint1": -3, "joint2": 1}},
    }
    task = scenario(tmp_path, world=dead_end, noise={"n_dyn": 0.2, "n_cam": 0.02}, **ends)
    assert_arrives_with_a_better_estimate_than_the_poses(task, solver)


def test_a_real_office(tmp_path, real_data):
    """By laser alone, since depth images of the office take most of a minute to simulate."""
    office = {"map": str(real_data / "maps/fetch_office/3_1_16_localization.yaml")}
    ends = {"start": {"base": [13, 28, 0]}, "goal": {"base": [26, 20.5, 0]}}
    noise = {"n_dyn": 0.05, "n_cam": 0.005}
    task = scenario(tmp_path, robot="vector", world=office, sensors=["laser"], noise=noise, **ends)
    assert_arrives_with_a_better_estimate_than_the_poses(task, "chain")


def test_a_seed_repeats_exactly(tmp_path):
    first, again, other = (
        closed_loop.run(scenario(tmp_path), Settings(), seed).truth for seed in (4, 4, 5)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:100], other[:100])


def test_a_goal_where_the_robot_is_succeeds(tmp_path):
    record = closed_loop.run(scenario(tmp_path, goal={"base": [1.5, 2, 0]}), Settings(), 0)
    assert record.verdict.success
    assert motion_between(record, 0, 99) < 0.05


def driving(delivered):
    def tick(self):
        command = self.command
        self.command = np.append(delivered(self.command[:3]), self.command[3:])
        Simulator.tick(self)
        self.command = command

    return tick


def test_the_horizon_extends_for_a_weak_drive(tmp_path, monkeypatch):
    task = scenario(tmp_path)
    usual = run_with(monkeypatch, task).summary()
    slow = run_with(monkeypatch, task, tick=driving(lambda twist: 0.5 * twist)).summary()
    assert slow["success"]
    assert slow["duration_s"] > usual["duration_s"]


@pytest.mark.parametrize(
    "delivered",
    [lambda twist: np.clip(twist, -0.3, 0.3), lambda twist: 0.3 * twist],
    ids=["capped", "weak"],
)
def test_a_base_far_slower_than_its_file_says_is_planned_for_as_it_is(
    tmp_path, monkeypatch, delivered
):
    task = scenario(tmp_path, noise={"n_dyn": 0.03, "n_cam": 0.01})
    monkeypatch.setattr(
        closed_loop, "Simulator", type("Slow", (Simulator,), {"tick": driving(delivered)})
    )
    run = closed_loop.FullRun(task, task.known_map(), Settings(), 0)
    assert run.run_to_end().verdict.success
    assert run.task.speed_monitor.scale < 0.4


@pytest.mark.parametrize("lag", [0.0, 0.3])
def test_a_base_that_is_only_late_or_pushed_about_keeps_its_speed(tmp_path, monkeypatch, lag):
    twist = np.zeros(3)

    def late(command):
        twist[:] += (command - twist) * TICK / (lag + TICK)
        return twist * command.any()

    task = scenario(tmp_path, noise={"n_dyn": 0.05 if lag else 0.5, "n_cam": 0.01})
    monkeypatch.setattr(
        closed_loop, "Simulator", type("Late", (Simulator,), {"tick": driving(late)})
    )
    run = closed_loop.FullRun(task, task.known_map(), Settings(), 0)
    assert run.run_to_end().verdict.success
    assert run.task.speed_monitor.scale == 1


def test_a_blind_robot_stops_and_goes_on_when_it_sees_again(tmp_path, monkeypatch):
    record = run_with(monkeypatch, scenario(tmp_path), read=blind_between(2, 6))
    assert record.verdict.success
    assert motion_between(record, 1.5, 2) > 0.2
    assert motion_between(record, 3.7, 6) < 1e-6


def test_a_robot_that_stays_blind_fails_by_name(tmp_path, monkeypatch):
    record = run_with(monkeypatch, scenario(tmp_path), read=blind_between(2, 999))
    assert record.verdict.outcome.reason is Reason.TOO_LITTLE_TO_SEE
    assert motion_between(record, 3.7, 99) < 1e-6


def spinning_wheels():
    def tick(self):
        command = self.command
        self.command = np.append(np.zeros(3), self.command[3:])
        Simulator.tick(self)
        self.command = command
        self.odometry.T_odom_base = se2.compose(self.odometry.T_odom_base, command[:3] * 0.02)

    return {"tick": tick}


def odometry_fault(change):
    def tick(self):
        before = self.odometry.T_odom_base
        Simulator.tick(self)
        self.odometry.T_odom_base = change(self.time, before, self.odometry.T_odom_base)

    return {"tick": tick}


def frozen_scans(after=2.0, noise=0.005):
    """The laser shows the same place from some time on. Without noise it is the very same scan."""
    readings = []
    rng = np.random.default_rng(0)

    def read(self, sensor):
        readings.extend([Simulator.read(self, sensor)] if self.time < after else [])
        ranges = readings[-1].values
        return make_reading(sensor, self.time, ranges + rng.normal(0, noise, len(ranges)))

    return {"read": read}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (spinning_wheels(), "the wheels spin"),
        (frozen_scans(), "a sensor is stuck"),
        (odometry_fault(lambda time, before, after: before if time > 2 else after), "odometry"),
        (
            odometry_fault(lambda time, before, after: np.zeros(3) if time == 2.5 else after),
            "odometry jumped",
        ),
        ({"joints": property(lambda self: np.zeros(2))}, "joint 'joint2' does not change"),
    ],
    ids=["spinning wheels", "frozen scans", "frozen odometry", "odometry reset", "frozen joints"],
)
def test_an_input_that_is_fresh_but_wrong_ends_the_goal(tmp_path, monkeypatch, fault, cause):
    hall = {"room": [0, 0, 14, 7], "boxes": [box(x, 6, 0.5, 0.5) for x in (3, 7, 11)]}
    task = scenario(tmp_path, world=hall, goal={"base": [12, 2, 0], "joints": {"joint2": 1.0}})
    record = run_with(monkeypatch, task, **fault)
    assert record.verdict.outcome.reason is Reason.INCONSISTENT
    assert cause in record.verdict.outcome.message
    assert record.truth[-1, 0] < 3.5


@pytest.mark.parametrize("noise", [0.0, 0.005])
@pytest.mark.parametrize("distance", [0.06, 0.3])
def test_a_stuck_laser_near_the_goal_is_no_arrival_and_no_long_drive(
    tmp_path, monkeypatch, distance, noise
):
    """At a low speed the estimate diverges before the odometry is found to disagree."""
    task = scenario(tmp_path, start={"base": [2, 2, 0]}, goal={"base": [2 + distance, 2, 0]})
    record = run_with(monkeypatch, task, **frozen_scans(0.3, noise))
    assert record.verdict.outcome.reason in (Reason.INPUT_LOST, Reason.INCONSISTENT, Reason.STALLED)
    assert record.truth[:, 1].max() < 2.5


def test_a_third_of_wheel_slip_is_no_fault(tmp_path, monkeypatch):
    fault = odometry_fault(lambda time, before, after: before + 1.5 * (after - before))
    assert run_with(monkeypatch, scenario(tmp_path), **fault).verdict.success


@pytest.mark.parametrize("search_seconds", [0.0, 0.6])
def test_a_new_search_gets_out_of_a_trap_that_appears(tmp_path, search_seconds):
    cup = [box(11, 6, 0.4, 6), box(9.5, 3.2, 3, 0.4), box(9.5, 8.8, 3, 0.4)]
    ends = {"start": {"base": [1.5, 6, 0]}, "goal": {"base": [14, 6, 0]}}
    task = scenario(tmp_path, world={"room": [0, 0, 16, 12], "boxes": cup}, **ends)
    run = closed_loop.FullRun(task, task.known_map(), Settings(mapper={"live": False}), 0)
    run.navigator.set_map(world(room=[0, 0, 16, 12]).to_map(1.0))
    while run.simulator.time < 1.7:
        run.tick()
    assert run.simulator.command[0] > 0.3
    run.graph.executor.seconds = search_seconds
    run.navigator.set_map(task.known_map())
    assert run.run_to_end().verdict.success
    assert run.task.stops == 0
    # The poses jump when the map changes. That looks like slip, and may cost one more search.
    assert len(run.task.route.plan_starts) in (2, 3)


@pytest.mark.parametrize("protocol", ["full", "paper"])
@pytest.mark.parametrize("method", ["steap", "slap", "open-loop"])
def test_every_method_and_protocol_runs(tmp_path, method, protocol):
    task = scenario(
        tmp_path,
        noise={"n_dyn": 0.03, "n_cam": 0.01},
        tolerance=0.4,
        graph={"states": 12, "duration": 11},
    )
    record = closed_loop.run(task, Settings(), 0, method, protocol)
    assert record.verdict.success, record.verdict.outcome.message
    assert record.verdict.goal_error_m < (0.3 if method == "open-loop" else 0.05)
    if protocol == "paper":
        assert record.truth[-1, 0] == pytest.approx(11)
        assert len(record.measurements) == 11 * (method != "open-loop")


def test_arrival_that_cannot_be_measured_is_not_claimed(tmp_path):
    corridor = scenario(tmp_path, world={"room": [-30, 0, 40, 4]})
    assert closed_loop.run(corridor, Settings(), 0).verdict.outcome.reason is Reason.UNCONFIRMED


def test_slap_keeps_the_live_map_going_and_so_never_stops_for_it(tmp_path):
    task = scenario(tmp_path)
    run = closed_loop.FullRun(task, task.known_map(), Settings(), 0, "slap")
    assert run.run_to_end().verdict.success
    assert run.task.stops == 0


def test_slap_uses_poses_that_arrive_late(tmp_path):
    task = scenario(tmp_path, noise={"n_cam": 0.005, "flaws": "typical", "reading_delay": 0.2})
    summary = closed_loop.run(task, Settings(), 0, "slap").summary()
    assert summary["success"]
    assert summary["live_rmse_m"] < 0.03
