"""The whole loop in one process, also with things going wrong."""

import numpy as np
import pytest

from steap_ros.errors import Reason
from steap_ros.settings import Settings
from steap_ros.simulation import closed_loop
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.sensors import Reading
from steap_ros.simulation.simulator import Simulator
from support import SHARED, scenario


def run_with(monkeypatch, task, **overrides):
    """Run on a simulator with some methods replaced."""
    monkeypatch.setattr(closed_loop, "Simulator", type("Faulty", (Simulator,), overrides))
    return closed_loop.run(task, Settings(), 0)


def blind_between(begin, end):
    def read(self, sensor):
        reading = Simulator.read(self, sensor)
        return Reading(sensor, reading.values * np.nan) if begin < self.time < end else reading

    return read


def motion_between(record, begin, end):
    return np.ptp(record.truth[(record.truth[:, 0] > begin) & (record.truth[:, 0] < end), 1:], axis=0).max()


@pytest.mark.parametrize(("name", "seed"), [("trap", 0), ("trap", 1), ("trap", 2), ("office", 0)])
def test_the_reference_scenarios(name, seed):
    summary = closed_loop.run(load_scenario(SHARED / "scenarios" / f"{name}.yaml"), Settings(), seed).summary()
    assert summary["success"], summary["message"]
    assert summary["goal_error_m"] < 0.05 and summary["estimation_rmse_m"] < summary["measurement_rmse_m"]


def test_a_seed_repeats_exactly(tmp_path):
    first, again, other = (closed_loop.run(scenario(tmp_path), Settings(), seed).truth for seed in (4, 4, 5))
    assert np.array_equal(first, again) and not np.array_equal(first[:100], other[:100])


def test_a_goal_where_the_robot_is_succeeds(tmp_path):
    record = closed_loop.run(scenario(tmp_path, goal={"base": [1.5, 2, 0]}), Settings(), 0)
    assert record.ruling.success and motion_between(record, 0, 99) < 0.05


def test_the_horizon_stretches_for_a_slow_robot(tmp_path, monkeypatch):
    def tick(self):
        command, self.command = self.command, 0.3 * self.command
        Simulator.tick(self)
        self.command = command

    usual = closed_loop.run(scenario(tmp_path), Settings(), 0).summary()
    slow = run_with(monkeypatch, scenario(tmp_path), tick=tick).summary()
    assert slow["success"] and slow["duration_s"] > 1.3 * usual["duration_s"]


def test_a_blind_robot_stops_and_goes_on_when_it_sees_again(tmp_path, monkeypatch):
    record = run_with(monkeypatch, scenario(tmp_path), read=blind_between(2, 6))
    assert record.ruling.success and motion_between(record, 1.5, 2) > 0.2 and motion_between(record, 3.7, 6) < 1e-6


def test_a_robot_that_stays_blind_fails_by_name(tmp_path, monkeypatch):
    record = run_with(monkeypatch, scenario(tmp_path), read=blind_between(2, 999))
    assert record.ruling.outcome.reason is Reason.TOO_LITTLE_TO_SEE and motion_between(record, 3.7, 99) < 1e-6


def test_spinning_wheels_are_no_arrival(tmp_path, monkeypatch):
    def tick(self):
        command, self.command = self.command, np.append(np.zeros(3), self.command[3:])
        Simulator.tick(self)
        self.command = command
        self.odometry.T_odom_base = self.odometry.T_odom_base + command[:3] * 0.02

    ahead = scenario(tmp_path, goal={"base": [2.5, 2, 0]})
    assert run_with(monkeypatch, ahead, tick=tick).ruling.outcome.reason is Reason.STALLED


def test_arrival_that_cannot_be_measured_is_not_claimed(tmp_path):
    corridor = scenario(tmp_path, world={"room": [-30, 0, 40, 4]})
    assert closed_loop.run(corridor, Settings(), 0).ruling.outcome.reason is Reason.UNCONFIRMED
