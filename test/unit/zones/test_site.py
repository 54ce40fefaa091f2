"""The site file, and the names of places and arm poses."""

import math

import pytest
import yaml

from helpers.support import ROOT, robot
from steap_ros.errors import InputError
from steap_ros.messages.goal import Goal
from steap_ros.robot.loading import load_robot
from steap_ros.zones.names import resolve_names
from steap_ros.zones.site import Site, load_site
from steap_ros.zones.zone import ZoneType

SITE = ROOT / "test/compatibility/site_version_1.yaml"
MASK = ROOT / "test/compatibility/ros_map.yaml"
TRIANGLE = "[[0, 0], [1, 0], [0, 1]]"


def planar2_with(folder, poses):
    content = yaml.safe_load((ROOT / "config/robots/planar2.yaml").read_text())
    content |= {"urdf": str(ROOT / "urdf/planar2.urdf.xacro"), "poses": poses}
    (folder / "robot.yaml").write_text(yaml.safe_dump(content))
    return load_robot(folder / "robot.yaml")


def test_the_first_version_of_the_site_file_opens():
    site = load_site(SITE)
    assert site.places == {"dock": (1, 2, 0.5), "101": (3, 4, 0)}
    assert {name: zone.type for name, zone in site.zones.items()} == {
        "stairs": ZoneType.KEEP_OUT,
        "door": ZoneType.SPEED,
        "hall": ZoneType.PERCENT,
        "racks": ZoneType.KEEP_OUT,
        "aisles": ZoneType.PERCENT,
    }
    assert set(site.zones["aisles"].limits.ravel().tolist()) == {40, math.inf}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"zones:\n  a: {{polygon: {TRIANGLE}, sped: 1}}", "line 2.*did you mean speed"),
        (f"zones:\n  a: {{polygon: {TRIANGLE}, speed: }}", "its speed has no value"),
        ("places: {dock: [1, 2, 90]}", "radians"),
        ("masks: {a: {file: gone.yaml}}", "masks.a: .*gone.yaml"),
        (f"masks: {{a: {{file: {MASK}, base: 100}}}}", "go with the type percent or speed"),
        (f"zones: {{a: {{polygon: {TRIANGLE}}}}}\nmasks: {{a: {{file: {MASK}}}}}", "this name too"),
        ("format: 2", "format"),
    ],
)
def test_a_bad_site_file_names_the_cause(tmp_path, text, cause):
    (tmp_path / "site.yaml").write_text(text)
    with pytest.raises(InputError, match=f"site.yaml.*{cause}"):
        load_site(tmp_path / "site.yaml")


def test_names_become_numbers_and_joints_override_the_pose(tmp_path):
    model = planar2_with(tmp_path, {"wave": {"joint1": 1.0, "joint2": 0.5}})
    named = Goal(place="dock", arm="wave", joints={"joint2": 0.1})
    goal = resolve_names(named, model, load_site(SITE))
    goal.check(model)
    assert (goal.base, goal.joints) == ((1, 2, 0.5), {"joint1": 1.0, "joint2": 0.1})
    assert resolve_names(Goal(arm="home"), model, Site()).joints == {"joint1": 0, "joint2": 0}
    assert resolve_names(Goal(arm="travel"), model, Site()).joints["joint1"] == -0.552


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        (Goal(place="dok"), "no place 'dok'; choose from dock, 101"),
        (Goal(arm="tuck"), "no arm pose 'tuck'; choose from home, travel"),
        (Goal(place="dock", base=[0, 0, 0]), "no base"),
    ],
)
def test_an_unknown_name_lists_the_choices(goal, cause):
    with pytest.raises(InputError, match=cause):
        resolve_names(goal, robot("planar2"), load_site(SITE))


@pytest.mark.parametrize(
    ("poses", "cause"),
    [
        ({"wave": {"joint3": 0}}, "poses.wave: unknown joint"),
        ({"wave": {"joint1": True}}, "true or false"),
        ({"home": {"joint1": 0}}, "this name is taken"),
    ],
)
def test_a_bad_pose_in_the_robot_file_names_the_cause(tmp_path, poses, cause):
    with pytest.raises(InputError, match=cause):
        planar2_with(tmp_path, poses)
