"""Joints that one motor drives: in the importer, the robot file, goals and joint states."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from helpers.support import scenario
from helpers.urdfs import TELESCOPE, write_package
from steap_ros.errors import InputError
from steap_ros.messages.readings import JointStates
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.loading import build_robot
from steap_ros.robot.robot_file import RobotFile
from steap_ros.robot.urdf.reader import read_urdf
from steap_ros.sensors.live_robot import LiveRobot


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_package(tmp_path_factory.mktemp("telescope"), TELESCOPE)


@pytest.fixture(scope="module")
def telescope(source):
    return import_robot(source, base="diff").robot


def with_coupling(source, **coupled):
    joints = {"lift": {}, "slide1": {}}
    content = {"urdf": "", "base": {"type": "fixed"}, "joints": joints, "coupled": coupled}
    return build_robot(RobotFile.model_validate(content), read_urdf(source))


def test_the_importer_couples_a_telescope_unless_told_to_plan_its_joints(source, telescope):
    assert telescope.joint_names == ["lift", "slide1"]
    assert telescope.driven_joint_names == ["lift", "slide1", "slide2", "slide3"]
    drawn_in, out = (telescope.with_joints(telescope.home, {"slide1": q}) for q in (0, 0.1))
    motion = telescope.T_map_link("tube3", out) - telescope.T_map_link("tube3", drawn_in)
    assert_allclose(motion[:3, 3], [0.3, 0, 0], atol=1e-12)
    apart = import_robot(source, base="diff", plan=["slide2", "slide3"]).robot
    assert apart.joint_names == telescope.driven_joint_names


def test_a_goal_may_name_any_of_the_joints_if_they_agree(telescope):
    for joints in ({"slide3": 0.1}, {"slide2": 0.1, "slide1": 0.1, "slide3": 0.1004}):
        assert telescope.with_joints(telescope.home, joints)[4] == pytest.approx(0.1)
    for joints in ({"slide1": 0.1, "slide3": 0}, {"slide2": 0.1, "slide3": 0}):
        with pytest.raises(InputError, match=r"'slide3' is 0, but it is coupled .* at 0\.1"):
            telescope.with_joints(telescope.home, joints)


def test_a_leader_keeps_to_the_limits_of_its_followers(source):
    geared = with_coupling(source, slide2={"follows": "slide1", "multiplier": 2, "offset": 0.01})
    assert (geared.upper[4], geared.max_speed[4]) == pytest.approx((0.07, 0.25))
    assert_allclose(geared.with_coupled_values(np.array([0.5, 0.05]), False), [0.5, 0.05, 0.11])
    assert_allclose(geared.with_coupled_values(np.array([0.5, 0.05]), True), [0.5, 0.05, 0.1])


@pytest.mark.parametrize(
    ("coupled", "cause"),
    [
        ({"slide9": {"follows": "slide1"}}, "unknown joint 'slide9'"),
        ({"slide2": {"follows": "slide3"}}, "'slide3', which is not planned"),
        ({"slide1": {"follows": "lift"}}, "also under 'joints'"),
        ({"slide2": {"follows": "slide1", "offset": 1}}, "no position within all limits"),
    ],
)
def test_a_coupling_that_cannot_be_is_refused(source, coupled, cause):
    with pytest.raises(InputError, match=cause):
        with_coupling(source, **coupled)


def test_a_coupled_joint_that_goes_its_own_way_is_a_fault(telescope):
    live = LiveRobot(telescope)
    for stamp, slide2, is_fault in ((1.0, 0.101, False), (2.0, 0.0, True), (3.0, 0.1, False)):
        live.add_joint_states(JointStates(stamp, ["slide1", "slide2"], [0.1, slide2]))
        assert ("'slide2' is 0, but" in str(live.problem(stamp))) == is_fault
    for slide2 in (0.0, np.nan):
        live.add_joint_states(JointStates(4.0, ["slide2"], [slide2]))
        assert "coupled to 'slide1'" in live.problem(4.0)


def test_a_follower_cannot_ask_for_more_than_its_leader_has(source):
    geared = with_coupling(source, slide2={"follows": "slide1", "multiplier": 0.5})
    with pytest.raises(InputError, match=r"'slide1' is 0\.3, outside its limits"):
        geared.with_joints(geared.home, {"slide2": 0.15})


def test_a_scenario_may_start_beyond_a_soft_limit_and_name_a_follower(tmp_path, source):
    content = {
        "urdf": str(source),
        "base": {"type": "fixed"},
        "joints": {"lift": {"limits": [0.1, 0.7]}, "slide1": {}},
        "coupled": {"slide2": {"follows": "slide1"}},
    }
    (tmp_path / "robot.yaml").write_text(yaml.safe_dump(content))
    ends = {"start": {"joints": {"lift": 0}}, "goal": {"joints": {"slide2": 0.05}}}
    task = scenario(tmp_path, robot="robot.yaml", **ends)
    assert task.goal_steps[0].goal.joints == {"lift": 0.1, "slide1": 0.05}
