"""The pose in which the arm travels: stated in the robot file, or computed."""

import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_array_equal

from helpers.support import ROOT, robot
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.robot.loading import load_robot
from steap_ros.robot.travel_pose import find_travel_pose, travel_pose
from steap_ros.robot.view import View


def variant(folder, name, travel, **changes):
    """A shipped robot whose file states only these travel positions."""
    content = yaml.safe_load((ROOT / f"config/robots/{name}.yaml").read_text()) | changes
    content["urdf"] = str(ROOT / f"urdf/{name}.urdf.xacro")
    for joint, entry in content["joints"].items():
        entry.pop("travel", None)
        if joint in travel:
            entry["travel"] = travel[joint]
    (folder / "robot.yaml").write_text(yaml.safe_dump(content))
    return load_robot(folder / "robot.yaml")


@pytest.mark.parametrize("pose_of", [travel_pose, find_travel_pose])
@pytest.mark.parametrize("name", ["planar2", "vector", "pr2"])
def test_the_pose_is_compact_and_clear_of_the_robot_and_its_camera(name, pose_of):
    model = robot(name)
    pose = np.where(np.isnan(pose_of(model)), model.home, pose_of(model))
    assert ((model.lower < pose) & (pose < model.upper)).all()
    spheres = model.spheres_in_map(pose)
    centres, radii = spheres[:, :3], spheres[:, 3]
    gaps = np.linalg.norm(centres[:, None] - centres, axis=2) - radii[:, None] - radii
    assert gaps[model.spheres.checked].min(initial=1) > 0.03

    on_arm = model.spheres.on_moving_link
    reach = np.hypot(centres[:, 0], centres[:, 1]) + radii
    # Vector's shoulder stands out that far.
    assert reach[on_arm].max() < reach[~on_arm].max() + (0.15 if name == "vector" else 0.05)
    for camera in (one for one in model.description.sensors if one.kind == "depth"):
        T_camera_base = np.linalg.inv(model.T_map_link(camera.frame, pose))
        x, y, z = se3.apply(T_camera_base, centres[on_arm]).T
        half_width = z * math.tan(camera.fov / 2)
        assert not ((abs(x) < half_width) & (abs(y) < half_width * 0.75)).any()


def test_an_older_file_gets_the_same_pose_each_time_and_in_each_copy(tmp_path):
    one, other = (variant(tmp_path, "planar2", {}) for _ in range(2))
    assert np.isfinite(travel_pose(one)[3:]).all()
    assert_array_equal(travel_pose(one), travel_pose(other))
    searches = find_travel_pose.cache_info().misses
    travel_pose(replace(one, view=View.sector(0, 1)))
    assert find_travel_pose.cache_info().misses == searches


def test_what_is_left_as_it_is(tmp_path):
    assert np.isnan(find_travel_pose(robot("pr2"))[3])  # the slow torso
    assert np.isnan(travel_pose(variant(tmp_path, "planar2", {}, base={"type": "fixed"}))).all()
    stated = travel_pose(variant(tmp_path, "planar2", {"joint2": 2.5}))
    assert_array_equal(stated[3:], [math.nan, 2.5])


def test_a_position_beyond_a_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="travel position of joint 'j2n6s300_joint_2'"):
        variant(tmp_path, "vector", {"j2n6s300_joint_2": 6.0})
