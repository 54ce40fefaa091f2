"""`steap robot` tries the poses that it chose, and those of the SRDF."""

from dataclasses import replace

import numpy as np

from helpers.urdfs import FOLDING_ARM, joint, link, urdf, write_package
from steap_ros.cli import robot as command
from steap_ros.cli.main import main
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.loading import load_robot


def state(name, joint_name, value):
    return f'<group_state name="{name}"><joint name="{joint_name}" value="{value}"/></group_state>'


def run_import(folder, text, srdf):
    (folder / "a.srdf").write_text(f"<robot>{srdf}</robot>")
    flags = ["--srdf", str(folder / "a.srdf"), "--base", "fixed", "--out", str(folder / "r.yaml")]
    return main(["robot", str(write_package(folder, text)), *flags])


def test_all_faults_of_the_srdfs_poses_are_reported_at_once(tmp_path, capsys):
    states = state("folded", "elbow", 3) + state("fine", "elbow", 1) + state("far", "shoulder", 2)
    assert run_import(tmp_path, FOLDING_ARM, states) == 0
    faults = [line for line in capsys.readouterr().out.splitlines() if "SRDF's pose" in line]
    assert len(faults) == 3
    assert "folded" in faults[0]
    assert "the planner sees contact of post with fore" in faults[0]
    assert "the simulator sees contact of post with fore" in faults[1]
    assert "'shoulder' is 2, outside its limits" in faults[2]
    assert "The SRDF's pose folded" in (tmp_path / "r.yaml").read_text()
    poses = load_robot(tmp_path / "r.yaml").description.poses
    assert poses == {"folded": {"elbow": 3}, "fine": {"elbow": 1}}


def test_a_free_pose_that_the_arm_cannot_get_to_is_reported(tmp_path, capsys):
    barred = urdf(
        link("post", '<box size="0.05 0.05 0.2"/>', "0 0.3 0"),
        link("bar", '<box size="0.35 0.03 0.03"/>', "0.175 0 0"),
        joint("swing", "revolute", "post", "bar", limits=(-1, 3)),
    )
    assert run_import(tmp_path, barred, state("behind", "swing", 2.8)) == 0
    assert "pose behind: on the way from home, no plan was found" in capsys.readouterr().out


def test_a_home_in_contact_fails_the_import(tmp_path, capsys, monkeypatch):
    def import_with_folded_home(*arguments, **options):
        imported = import_robot(*arguments, **options)
        return replace(imported, robot=replace(imported.robot, home=np.array([0, 0, 0, 0, 3.0])))

    monkeypatch.setattr(command, "import_robot", import_with_folded_home)
    assert run_import(tmp_path, FOLDING_ARM, "") == 1
    assert "Home: the simulator sees contact of post with fore" in capsys.readouterr().out
