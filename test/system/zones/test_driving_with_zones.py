"""Zones and speed limits come and go while the robot drives. Each is judged by the true state."""

import numpy as np
import pytest

import steap_ros
from helpers.fault_rig import FaultRig
from steap_ros.cores import wiring
from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.settings import Settings
from steap_ros.zones.site import Site
from steap_ros.zones.zone import SpeedLimit, ZoneChange

_ROWS_PER_SPEED = 5  # of the truth, which has one each 20 ms


def corners(x0, y0, x1, y1):
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]


def add_zone(rig, name, *rectangle, **limit):
    zone = steap_ros.zone(corners(*rectangle), **limit)
    rig.graph.planner.change_zones(ZoneChange(add={name: zone}))
    return zone


def true_gaps(rig, zone):
    """The metres from the robot's spheres to a rectangle, over the run."""
    truth = rig.simulator.referee.truth[::_ROWS_PER_SPEED, 1:]
    spheres = np.array([rig.scenario.robot.spheres_in_map(row) for row in truth])
    outside = spheres[:, :, :2] - spheres[:, :, :2].clip(*zone.bounds)
    return (np.linalg.norm(outside, axis=2) - spheres[:, :, 3]).min(axis=1)


def true_motion(rig):
    """The times, the base's x, and its speed until then."""
    times, xs, ys = rig.simulator.referee.truth[::_ROWS_PER_SPEED, :3].T
    return times[1:], xs[1:], np.hypot(np.diff(xs), np.diff(ys)) / np.diff(times)


def test_the_robot_goes_round_a_zone_that_appears_and_the_localizer_never_sees_it(tmp_path):
    rig = FaultRig(tmp_path).get_under_way()
    fields = []
    rig.graph.subscribe(wiring.FIELD, fields.append)
    zone = add_zone(rig, "spill", 9.5, 3.2, 10, 4.5)
    assert rig.arrives()
    assert true_gaps(rig, zone).min() > 0.05
    assert rig.task.stops == 0
    assert not fields
    assert rig.navigator.inputs.world.distance([[9.7, 3.5, 0.3]]) > 1


def test_a_zone_across_the_hall_stops_the_robot_and_outlasts_a_restart(tmp_path):
    rig = FaultRig(tmp_path).get_under_way()
    zone = add_zone(rig, "tape", 7.5, -1, 7.52, 8)
    rig.graph.planner.set_speed_limit(SpeedLimit(90, is_percentage=True))
    for _ in range(2):
        outcome = rig.run_to_end().verdict.outcome
        assert outcome.reason is Reason.UNREACHABLE
        assert outcome.message.endswith("obstructed by the keep-out zone 'tape'")
        rig.graph.start(wiring.PLANNER)
        rig.task = rig.graph.planner.go_to(rig.task.request)
    assert true_gaps(rig, zone).min() > 0
    assert rig.navigator.inputs.speed_limit == SpeedLimit(90, is_percentage=True)
    rig.graph.planner.change_zones(ZoneChange(remove=["tape"]))
    assert rig.arrives()


def test_a_restarted_planner_lays_earlier_changes_over_its_present_site_file(tmp_path):
    rig = FaultRig(tmp_path)
    zone = steap_ros.zone(corners(5, 0, 6, 1))

    def restart(*names):
        site = Site(zones=dict.fromkeys(names, zone))
        return PlannerCore(rig.scenario.robot, Settings(), rig.graph.planner.host, site=site)

    restart("gone", "old").change_zones(ZoneChange(["gone"], {"spill": zone}))
    assert list(restart("gone", "stairs").navigator.zones) == ["stairs", "spill"]


def test_a_robot_inside_a_new_zone_stops_and_then_leaves_it_slowly_for_good(tmp_path):
    rig = FaultRig(tmp_path).get_under_way()
    appeared = rig.simulator.time
    zone = add_zone(rig, "spill", 2, 3.4, 6.5, 6)
    assert rig.arrives()
    assert "the robot is in the keep-out zone 'spill'" in rig.output_of(wiring.PLANNER)
    times, _, speeds = true_motion(rig)
    is_inside = true_gaps(rig, zone)[1:] < 0
    after_braking = times > appeared + 1
    assert speeds[after_braking].argmin() < (~is_inside[after_braking]).argmax()
    assert 0.1 < speeds[is_inside & after_braking].max() < 0.28
    assert np.count_nonzero(np.diff(is_inside[after_braking])) == 1


def test_a_search_and_a_way_out_follow_the_keep_out_zones_alone(tmp_path):
    rig = FaultRig(tmp_path, start={"base": [5, 3.5, 0]})
    add_zone(rig, "spill", -20, -20, 10, 20)
    while rig.task.state.name == "WAITING_FOR_INPUTS":
        rig.tick()
    add_zone(rig, "spill", 4, -1, 10, 8)
    assert rig.run_for(1.5)[-1, 0] < -0.1
    add_zone(rig, "desk", 12, 5, 13, 6, speed=0.3)
    assert rig.task.stops == 0
    rig.graph.planner.change_zones(ZoneChange(remove=["spill"]))
    assert rig.run_for(2.0)[-1, 0] > 0.1


@pytest.mark.parametrize("name", ["planar2", "rover"])
def test_speed_zones_hold_from_their_edges_on_and_up_to_the_goal(tmp_path, name):
    events = [
        {"at": 1, "zone": {"name": "door", "polygon": corners(4, 0, 4.3, 7), "speed": 0.3}},
        {"at": 0, "zone": {"name": "gone", "polygon": corners(5, 0, 6.5, 7), "speed": 0.1}},
        {"at": 2, "remove_zone": "gone"},
    ]
    rig = FaultRig(
        tmp_path,
        robot=name,
        goal={"base": [7.7, 3.5, 0]},
        noise={"n_cam": 0.005},
        zones={"desk": {"polygon": corners(7.5, 0, 9, 7), "percent": 5}},
        events=events,
    )
    assert rig.arrives()
    _, xs, speeds = true_motion(rig)
    assert 0.2 < speeds[(xs > 4) & (xs < 4.3)].max() <= 0.3
    assert speeds[(xs > 4.3) & (xs < 7.5)].max() > 0.9
    assert speeds[xs > 7.5].max() <= 0.05 * 0.8 * 2
    assert (rig.task.stops, len(rig.task.route.plan_starts)) == (0, 1)


def test_a_speed_limit_slows_the_robot_to_a_crawl_without_a_stall_until_it_is_lifted(tmp_path):
    rig = FaultRig(tmp_path, noise={"n_cam": 0.005}, settings={"planner": {"patience": 3}})
    planner = rig.get_under_way().graph.planner
    time_left = planner.progress().time_left
    planner.set_speed_limit(SpeedLimit(0.02))
    rig.run_for(7)
    assert 0.01 < true_motion(rig)[2][-55:].mean() <= 0.02
    assert planner.progress().time_left > 30 * time_left
    planner.set_speed_limit(SpeedLimit(0))
    assert rig.run_for(2.5)[-1, 0] > 1
    assert (rig.task.outcome, rig.task.stops) == (None, 0)


def test_a_goal_that_fails_on_its_way_says_at_which_waypoint(tmp_path):
    goal = {"base": [12, 3.5, 0], "waypoints": [[1.5, 3.6, 0], [8, 2, 0], [9, 5, 0]]}
    rig = FaultRig(tmp_path, goal=goal, zones={"tape": {"polygon": corners(6, -1, 6.1, 8)}})
    message = rig.run_to_end().verdict.outcome.message
    assert message.endswith("'tape' (on the way to waypoint 2, with 1 of 3 waypoints passed)")


def test_a_pilot_takes_a_site_and_zones(tmp_path):
    rig = FaultRig(tmp_path)
    (tmp_path / "site.yaml").write_text(
        f"places: {{dock: [3, 3, 0]}}\nzones: {{stairs: {{polygon: {corners(2, 2, 4, 4)}}}}}"
    )
    known_map = rig.scenario.known_map()
    with steap_ros.Pilot(rig.scenario.robot, known_map, site=tmp_path / "site.yaml") as pilot:
        pilot.go_to(Goal(place="dock", arm="home"))
        pilot.add_zone("door", steap_ros.zone(corners(0, 0, 1, 1), speed=0.1))
        pilot.remove_zone("stairs")
        with pytest.raises(steap_ros.InputError, match=r"choose from door$"):
            pilot.remove_zone("stairs")
