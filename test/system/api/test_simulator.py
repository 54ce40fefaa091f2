"""The public simulator."""

import numpy as np
import pytest
import yaml

import steap_ros
from helpers.support import box


def simulator(folder, seed=0, **changes):
    content = {"robot": "rover", "world": {"room": [0, 0, 3, 4]}, "start": {"base": [2, 2, 0]}}
    path = folder / "scenario.yaml"
    path.write_text(yaml.safe_dump(content | changes))
    return steap_ros.Simulator(path, seed=seed)


def test_it_keeps_to_the_limits_of_the_base_and_tells_of_a_contact(tmp_path):
    sim = simulator(tmp_path)
    while sim.contact is None and sim.time < 2:
        sim.step([100, 1, 0])
    assert "touched an obstacle at (3.0" in sim.contact
    assert sim.time == pytest.approx((sim.truth[0] - 2) / 2, abs=0.1)  # at 2 m/s
    assert sim.truth[1] == pytest.approx(2, abs=0.01)
    assert sim.odometry[0] == pytest.approx(sim.truth[0] - 2, abs=0.05)


def test_it_has_the_flaws_and_events_of_its_scenario_and_repeats_from_its_seed(tmp_path):
    def last_scan(seed):
        events = [{"at": 0.2, "box": box(1, 2, 0.2, 1)}]
        sim = simulator(tmp_path, seed, noise={"n_cam": 0.002, "flaws": "typical"}, events=events)
        scans = []
        while sim.time < 0.6:
            sim.step([0, 0, 0])
            scans += sim.scans
            assert all(scan.time < sim.time - 0.1 for scan in sim.scans)
        assert scans[0].ranges[0] - scans[-1].ranges[0] == pytest.approx(1.1, abs=0.1)
        assert scans[-1].time_increment == pytest.approx(0.1 / 360, rel=0.01)
        return scans[-1].ranges

    assert np.array_equal(last_scan(1), last_scan(1))
    assert not np.array_equal(last_scan(1), last_scan(2))


def test_a_pilot_localizes_by_its_depth_images(tmp_path):
    room = {"room": [0, 0, 9, 6], "boxes": [box(4.5, 2.5, 1, 2)]}
    start = {"base": [1.5, 2, 0.9]}
    sim = simulator(tmp_path, robot="vector", sensors=["depth"], world=room, start=start)
    with steap_ros.Pilot(sim.robot, sim.world, [1.55, 1.95, 0.93], background=False) as pilot:
        while sim.time < 0.6:
            pilot.add_odometry(sim.time, sim.odometry)
            pilot.add_joints(sim.time, sim.joints)
            for image in sim.depth_images:
                pilot.add_depth(*image)
            sim.step(pilot.command(sim.time))
        assert np.abs(pilot.estimate[1] - sim.truth).max() < 0.02


def test_bad_input_is_named(tmp_path):
    for call, cause in (
        (lambda: simulator(tmp_path).step([1, 0]), "the command should be 3 numbers"),
        (lambda: simulator(tmp_path).step([np.nan, 0, 0]), "the command"),
        (lambda: simulator(tmp_path, seed=-1), "the seed should be"),
        (lambda: simulator(tmp_path, start={}), "start.base: missing"),
        (lambda: steap_ros.Simulator("rom"), "not one of errand, room"),
    ):
        with pytest.raises(steap_ros.InputError, match=cause):
            call()
