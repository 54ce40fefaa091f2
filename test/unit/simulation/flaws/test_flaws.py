"""Each flaw of the simulated robot has the size that its key gives it."""

import math
from dataclasses import asdict

import numpy as np
import pytest

from helpers.support import box, scenario
from steap_ros.errors import InputError, Reason
from steap_ros.geometry import se2
from steap_ros.messages.outcome import Outcome
from steap_ros.simulation.flaws.noise import HARSHEST, TYPICAL, Flaws, Noise
from steap_ros.simulation.simulator import TICK, Simulator

ARRIVED = Outcome(Reason.ARRIVED, "")


def simulate(folder, seed=0, changes=None, **noise):
    task = scenario(folder, **{"world": {"room": [-20, -4, 20, 8]}, **(changes or {})}, noise=noise)
    return task, Simulator(task, seed)


def drive(simulator, command, seconds):
    """The true (N, 3) poses after each tick."""
    simulator.command[: len(command)] = command
    poses = []
    for _ in range(round(seconds / TICK)):
        simulator.tick()
        poses.append(simulator.referee.T_map_base)
    return np.array(poses)


def test_presets_set_every_flaw_and_a_key_overrides_them():
    rng = np.random.default_rng(0)
    assert Noise().draw_flaws(rng) == Flaws()
    assert Noise(flaws="typical").draw_flaws(rng) == TYPICAL
    assert Noise(flaws="typical", lag=0).draw_flaws(rng).lag == 0
    runs = [asdict(Noise(flaws="harsh").draw_flaws(rng)) for _ in range(200)]
    for name, bound in asdict(HARSHEST).items():
        assert 0.95 * bound <= max(run[name] for run in runs) <= bound
    assert min(run["dead_time"] for run in runs) < 0.02


def test_an_unknown_preset_is_refused_with_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"noise\.flaws.*typical"):
        simulate(tmp_path, flaws="rough")


def test_a_step_is_answered_after_the_dead_time_with_the_lag(tmp_path):
    _, simulator = simulate(tmp_path, dead_time=0.2, lag=0.3)
    x = drive(simulator, [1.0, 0, 0, 0.5], 1.5)[:, 0] - 1.5
    acting = np.maximum(TICK * np.arange(1, len(x) + 1) - 0.2, 0)
    expected = acting + 0.3 * np.expm1(-acting / 0.3)
    assert np.abs(x - expected).max() < 0.012
    assert simulator.joints[0] == pytest.approx(0.5 * expected[-1], abs=0.01)

    drive(simulator, [0, 0, 0, 0], 0.5)
    assert not simulator.is_at_rest
    drive(simulator, [0, 0, 0, 0], 3)
    assert simulator.is_at_rest


def test_the_base_ignores_commands_within_its_deadband(tmp_path):
    _, simulator = simulate(tmp_path, deadband=0.04)
    assert drive(simulator, [0.039, 0.041, -0.039], 1)[-1] == pytest.approx(
        [1.5, 2.041, 0], abs=1e-3
    )


def test_the_wheels_do_not_notice_slip(tmp_path):
    _, simulator = simulate(tmp_path, slip=0.6, slip_speed=0.5)
    poses = drive(simulator, [0.8, 0, 0], 12)
    slip = se2.between(poses[1:-1], poses[2:])[:, :2] / TICK - [0.8, 0]
    assert (np.abs(slip).max(axis=0) > 0.2).all()
    assert np.abs(slip).max() < 0.31
    assert simulator.odometry.T_odom_base[0] == pytest.approx(0.8 * 12, rel=0.04)
    assert math.dist(poses[-1, :2] - [1.5, 2], simulator.odometry.T_odom_base[:2]) > 0.5


def test_encoders_are_noisy_but_the_joints_stand(tmp_path):
    task, simulator = simulate(tmp_path, encoder_noise=0.002)
    readings = []
    for _ in range(300):
        simulator.tick()
        readings.append(simulator.joints - task.start[3:])
    assert np.std(readings) == pytest.approx(0.002, rel=0.1)
    assert abs(np.mean(readings)) < 3e-4


def test_readings_come_late_in_order_and_not_all(tmp_path):
    task, simulator = simulate(tmp_path, reading_delay=0.4, reading_jitter=0.1, lost_readings=0.2)
    stamps, delays = [], []
    for _ in range(1500):
        simulator.tick()
        for reading in simulator.receive(task.sensors[0]):
            stamps.append(reading.stamp)
            delays.append(simulator.time - reading.stamp)
    assert len(stamps) == pytest.approx(0.8 * 300, abs=25)
    assert stamps == sorted(stamps)
    assert 0.3 <= min(delays) < 0.34
    assert 0.48 < max(delays) <= 0.5 + TICK


def test_each_beam_of_a_sweep_is_taken_at_its_own_time(tmp_path):
    task, simulator = simulate(tmp_path, laser_sweep=True)
    simulator.command[:3] = 1.0, 0, 1.5
    times, poses, scans = [], [], []
    for _ in range(40):
        simulator.tick()
        times.append(simulator.time)
        poses.append(simulator.referee.T_map_base)
        scans += simulator.receive(task.sensors[0])
    reading = scans[-1]
    scan = reading.decode()
    assert scan.time_increment * len(scan.ranges) == pytest.approx(0.1)
    T_base_laser = task.robot.T_map_link(reading.frame, task.robot.home)
    x, y = scan.ranges * [np.cos(scan.angles), np.sin(scan.angles)] + T_base_laser[:2, 3:]
    hit = np.isfinite(scan.ranges)

    def wall_errors(beam_times):
        _, base_y, yaw = (np.interp(beam_times, times, axis) for axis in np.transpose(poses))
        y_map = base_y + np.sin(yaw) * np.where(hit, x, 0) + np.cos(yaw) * np.where(hit, y, 0)
        return np.minimum(abs(y_map + 4), abs(y_map - 8))[hit]

    assert wall_errors(reading.stamp + scan.time_increment * np.arange(360)).max() < 0.01
    assert wall_errors(np.full(360, reading.stamp)).max() > 0.3


def test_depth_has_holes_and_pixels_between_the_surfaces(tmp_path):
    world = {"room": [0, 0, 5, 4], "boxes": [box(3, 2, 0.3, 0.4)]}
    changes = {"robot": "vector", "world": world, "goal": {"base": [1.5, 1, 0]}}
    task, exact = simulate(tmp_path, changes=changes)
    _, flawed = simulate(tmp_path, changes=changes, depth_holes=0.3, flying_pixels=True)
    truth, depth = (one.read(task.sensors[0]).values for one in (exact, flawed))
    assert np.isnan(depth).mean() == pytest.approx(0.3, abs=0.05)
    is_valid = np.isfinite(depth) & np.isfinite(truth)
    assert 20 < (abs(depth[is_valid] - truth[is_valid]) > 0.1).sum() < 400


@pytest.mark.parametrize("seed", range(3))
def test_the_referee_allows_for_a_mount_that_is_off_and_for_no_more(tmp_path, seed):
    def verdict(goal_x, **noise):
        changes = {"world": {"room": [0, 0, 4, 4]}, "goal": {"base": [goal_x, 2, 0]}}
        task, simulator = simulate(tmp_path, seed, changes, **noise)
        return simulator.read(task.sensors[0]).values, simulator.referee.evaluate(ARRIVED).success

    exact, _ = verdict(1.5)
    shifted, _ = verdict(1.5, mount_offset=0.05)
    offset = math.hypot(*(shifted - exact)[[180, 270]])  # the beams along x and along y
    assert 0.005 < offset <= 0.05
    assert verdict(1.6 + offset - 0.002, mount_offset=0.05)[1]
    assert not verdict(1.6 + offset + 0.002, mount_offset=0.05)[1]
