"""`plan` keeps to the zones, and a failure names the zone, the object and the waypoint."""

from functools import cache

import numpy as np
import pytest

import steap_ros
from helpers.support import ROOT, read_summary, robot, world, write_planar2, write_scenario
from steap_ros import Goal, TaskError
from steap_ros.cli.main import main
from steap_ros.collision.validation import find_fault
from steap_ros.errors import Reason

START = [1.5, 3, 0, 0, 0]
GOAL = Goal(base=[8, 3, 0])


def rectangle(x0, y0, x1, y1, **limit):
    return steap_ros.zone([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], **limit)


@cache
def room():
    return world(room=[0, 0, 10, 6]).to_map(1.0)


def plan(goal=GOAL, start=START, model=None, **options):
    return steap_ros.plan(model or robot("planar2"), room(), start, goal, **options)


def states_of(trajectory):
    return trajectory.at(np.linspace(0, trajectory.duration, 600))


def gaps_to(zone, model, states):
    """The exact distance from the robot's spheres to a rectangle, for each state."""
    spheres = np.array([model.spheres_in_map(state[: model.dof]) for state in states])
    outside = spheres[:, :, :2] - spheres[:, :, :2].clip(*zone.bounds)
    return (np.linalg.norm(outside, axis=2) - spheres[:, :, 3]).min(axis=1)


def test_a_plan_finds_the_way_out_of_a_dead_end_of_zones():
    zones = {
        "across": rectangle(5, 1.6, 5.01, 7),
        "side": rectangle(3, 1.6, 5, 1.7),
    }
    states = states_of(plan(zones=zones))
    assert min(gaps_to(zone, robot("planar2"), states).min() for zone in zones.values()) > 0.05


def test_a_fixed_arm_folds_to_pass_a_zone_and_leaves_one_that_it_is_in(tmp_path):
    model = steap_ros.load_robot(tmp_path / write_planar2(tmp_path, {"type": "fixed"}))
    start = np.array([5, 3, 0, -1.2, 0])
    x, y, _ = model.T_map_link(model.tool, start * [1, 1, 1, 0, 0])[:3, 3]
    zone = rectangle(x - 0.15, y - 0.1, x + 1, y + 0.1)
    goal = Goal(joints={"joint1": 1.2})
    assert gaps_to(zone, model, states_of(plan(goal, start, model))).min() < 0
    assert gaps_to(zone, model, states_of(plan(goal, start, model, zones={"a": zone}))).min() > 0
    gaps = gaps_to(zone, model, states_of(plan(goal, [5, 3, 0, 0, 0], model, zones={"a": zone})))
    assert gaps[0] < 0 < gaps[(gaps > 0).argmax() :].min()


def test_a_plan_is_slow_in_a_speed_zone_alone_and_within_its_limits():
    trajectory = plan(zones={"a": rectangle(4.5, 0, 5, 6, speed=0.2)})
    states = states_of(trajectory)
    speeds = np.hypot(states[:, 5], states[:, 6])
    assert 0.15 < speeds[abs(states[:, 0] - 4.75) <= 0.25].max() <= 0.2
    assert min(speeds[states[:, 0] < 4].max(), speeds[states[:, 0] > 5.5].max()) > 0.8
    assert find_fault(trajectory, robot("planar2"), []) is None


def test_a_goal_may_name_a_place_and_an_arm_pose(tmp_path):
    (tmp_path / "site.yaml").write_text("places: {dock: [3, 2, 0.5]}")
    end = plan(Goal(place="dock", arm="travel"), site=tmp_path / "site.yaml").configurations[-1]
    assert end == pytest.approx([3, 2, 0.5, -0.552, -3.103], abs=0.01)


CUP = {"cup": steap_ros.cylinder([8, 3, 0.3], 0.05, 0.6)}
BARRIER = {"line": rectangle(5, -1, 5.01, 7), "corner": rectangle(0, 0, 0.5, 0.5)}
FAILURES = {
    "object at the goal": ({"objects": CUP}, "goal_in_collision", "the known object 'cup' near"),
    "object at the start": (
        {"objects": CUP, "start": [8, 3, 0, 0, 0], "goal": Goal(base=[2, 3, 0])},
        "start_in_collision",
        "the known object 'cup' near",
    ),
    "object in the way": (
        {"objects": {"rack": steap_ros.box([5, 3, 1], [0.2, 6, 2])}},
        "unreachable",
        "obstructed by the known object 'rack'$",
    ),
    "zone at the tool's goal": (
        {"zones": {"oven": rectangle(7, 2, 9, 4)}, "goal": Goal(tool=[8, 3, 0.38])},
        "goal_in_collision",
        "the keep-out zone 'oven' near",
    ),
    "zone at a waypoint": (
        {"zones": BARRIER, "goal": Goal(GOAL.base, waypoints=[[2, 2, 0], [5, 3, 0]])},
        "goal_in_collision",
        "^waypoint 2 is in collision: .* the keep-out zone 'line' near",
    ),
    "zone before a waypoint": (
        {"zones": BARRIER, "goal": Goal(GOAL.base, waypoints=[[2, 2, 0], [7, 2, 0]])},
        "unreachable",
        r"by the keep-out zone 'line' \(on the way to waypoint 2, with 1 of 2 waypoints passed\)$",
    ),
    "zone ahead and no way back": (
        {
            "zones": {"stairs": rectangle(2.6, -1, 5, 7)},
            "objects": {"cart": steap_ros.box([0.75, 3, 1], [0.3, 6, 2])},
        },
        "start_in_collision",
        "in the keep-out zone 'stairs' and finds no way out",
    ),
    "zone all over": (
        {"zones": {"all": rectangle(-1, -1, 11, 7)}},
        "start_in_collision",
        "in the keep-out zone 'all' and finds no way out",
    ),
}


@pytest.mark.parametrize("case", FAILURES)
def test_a_failure_names_what_is_at_fault(case):
    options, reason, message = FAILURES[case]
    with pytest.raises(TaskError, match=message) as raised:
        plan(**options)
    assert raised.value.reason is Reason(reason)


@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_command_says_which_of_several_goals_failed(tmp_path, command):
    site = ROOT / "test/compatibility/site_version_1.yaml"
    (tmp_path / "site.yaml").write_text(site.read_text().partition("masks:")[0])
    path = write_scenario(
        tmp_path,
        site="site.yaml",
        zones={"spill": {"polygon": [[2.5, 4], [3.5, 4], [3, 5]]}},
        goal={"place": "dock", "arm": "home"},
        then=[{"place": 101}, {"place": "dock"}],
    )
    assert main([command, str(path), "--out", str(tmp_path / "out")]) == 1
    message = read_summary(tmp_path / "out")["message"]
    assert message.startswith("goal 2 of 3: the goal is in collision")
    assert "the keep-out zone 'spill'" in message
