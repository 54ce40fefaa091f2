"""What `steap robot` says and does when its input is wrong or its output cannot be written."""

import pytest

from helpers.urdfs import FOLDING_ARM, write_package
from steap_ros.cli import robot as command
from steap_ros.cli.main import main
from steap_ros.errors import InputError
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.importer.writer import FIRST_WORDS
from steap_ros.robot.loading import load_robot

ENTITIES = '<!DOCTYPE robot [<!ENTITY a "a"><!ENTITY b "&a;&a;">]>'
BOX = '<box size="1 1 1"/>'


@pytest.mark.parametrize(
    ("old", "new", "options", "cause"),
    [
        ('radius="0.12"', 'radius="0,12"', {}, r"cart.urdf, line 2: link post: .*decimal points"),
        ('name="fore"', 'name="upper"', {}, r"line 5: the link name 'upper' is repeated"),
        ('"3.1"', '"180"', {}, "'elbow' .* look like degrees"),
        ("", "", {"lock": {"elbow": 90}}, "radians, and 90 degrees is 1.571"),
        ("", "", {"lock": {"elbo": 0}}, "did you mean elbow"),
        ("", "", {"tool": "hand"}, "unknown link 'hand'"),
        ("</joint>", '<mimic joint="elbow"/></joint>', {}, "mimics itself"),
        ('<parent link="post"/>', '<parent link="fore"/>', {}, "loop of links"),
        ('"elbow" type="revolute"', '"elbow" type="floating"', {}, "only the joint above the base"),
        ('radius="0.12"', 'radius="120"', {}, "check the units"),
        ("<robot", ENTITIES + "<robot", {}, "line 1: XML entities"),
        ("</robot>", "<a>" * 5000, {}, "nested deeper than the limit of 100"),
        ("</robot>", "", {}, "line 8: not well-formed"),
        ('rpy="0 0 0"', 'rpy="0 0 90"', {}, "line 2: link post: .* looks like degrees"),
        ('rpy="0 0 0"', 'quat_xyzw="0 0 1 0"', {}, "line 2: link post: quat_xyzw is not supported"),
        ("<axis", '<origin xyz="0 0 1"/><axis', {}, "line 4: joint shoulder: <origin> is repeated"),
        ("</geometry>", BOX + "</geometry>", {}, "line 2: link post: a <geometry> has one shape"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_are_named(tmp_path, old, new, options, cause):
    with pytest.raises(InputError, match=cause):
        import_robot(write_package(tmp_path, FOLDING_ARM.replace(old, new)), **options)


def test_missing_meshes_are_all_named_and_skipped_only_on_request(tmp_path, capsys, caplog):
    sphere = '<sphere radius="0.1"/>'
    text = FOLDING_ARM.replace(sphere, '<mesh filename="package://arm/upper.stl"/>', 1)
    text = text.replace(sphere, '<mesh filename="fore.dae"/>')
    out = tmp_path / "a.yaml"
    arguments = ["robot", str(write_package(tmp_path, text)), "--out", str(out)]
    assert main(arguments) == 2
    assert not out.exists()
    assert "package://arm/upper.stl (upper)\n  fore.dae (fore)" in capsys.readouterr().err
    assert main([*arguments, "--skip-missing-meshes"]) == 0
    assert load_robot(out).description.missing_meshes == ["package://arm/upper.stl", "fore.dae"]
    assert "lacks 2 meshes" in caplog.text


@pytest.mark.parametrize(
    ("name", "count"), [("movo", 21), ("ridgeback_ur5", 9), ("stretch_se3", 34)]
)
def test_real_urdfs_without_their_meshes_say_so(name, count, real_data):
    with pytest.raises(InputError, match=f"{count} collision meshes are not found") as caught:
        import_robot(next((real_data / "urdf" / name).glob("*.urdf")))
    assert str(caught.value).count("\n  ") == count


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, capsys):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(command, "draw_robot", disk_full)
    source = write_package(tmp_path / "cart", FOLDING_ARM)
    out = tmp_path / "a.yaml"
    old = f"{FIRST_WORDS} Old."
    out.write_text(old)
    assert main(["robot", str(source), "--out", str(out)]) == 2
    assert "No space left" in capsys.readouterr().err
    assert out.read_text() == old
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.yaml", "cart"]
