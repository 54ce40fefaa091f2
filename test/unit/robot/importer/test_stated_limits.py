"""Each limit that a URDF states is kept, or reported."""

import pytest

from helpers.urdfs import CART, FOLDING_ARM, TELESCOPE, joint, link, mimic, write_package
from steap_ros.errors import InputError
from steap_ros.robot.importer.import_robot import import_robot

ELBOW_LIMIT = '<limit lower="-3.1" upper="3.1" velocity="0.5" effort="1"/>'


def import_arm(folder, in_elbow="", in_robot="", limit=ELBOW_LIMIT, base="fixed"):
    text = FOLDING_ARM.replace(ELBOW_LIMIT, limit + in_elbow)
    return import_robot(
        write_package(folder, text.replace("</robot>", in_robot + "</robot>")), base=base
    )


def control(interface, low, high):
    bounds = f'<param name="min">{low}</param><param name="max"> {high} </param>'
    command = f'<command_interface name="{interface}">{bounds}</command_interface>'
    return f'<ros2_control><joint name="elbow">{command}</joint></ros2_control>'


FOLLOWER = link("flag") + joint("wave", "revolute", "fore", "flag", extra=mimic("elbow", -2, 0.2))


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"in_elbow": '<safety_controller soft_lower_limit="-1"/>'}, (-1, 3.1, 0.5, 1)),
        ({"in_elbow": '<safety_controller soft_lower_limit="0"/>'}, (0, 3.1, 0.5, 1)),
        ({"in_robot": control("position", -2, 1)}, (-2, 1, 0.5, 1)),
        ({"in_robot": control("velocity", -0.3, 0.2)}, (-3.1, 3.1, 0.2, 1)),
        (
            {"limit": ELBOW_LIMIT.replace("effort", "acceleration='0.4' effort")},
            (-3.1, 3.1, 0.5, 0.4),
        ),
        ({"in_robot": FOLLOWER}, (-0.4, 0.6, 0.25, 1)),
    ],
)
def test_a_tighter_limit_is_kept_and_named(tmp_path, parts, expected):
    imported = import_arm(tmp_path, **parts)
    robot = imported.robot
    limits = robot.lower[4], robot.upper[4], robot.max_speed[4], robot.max_acceleration[4]
    assert limits == pytest.approx(expected)
    assert any(guess.startswith("elbow keeps") for guess in imported.guesses)
    assert any("effort limits" in guess for guess in imported.guesses)


def test_soft_limits_bound_a_goal_but_not_a_start(tmp_path):
    soft = '<safety_controller soft_lower_limit="-1" soft_upper_limit="1"/>'
    robot = import_arm(tmp_path, soft).robot
    assert robot.at_joints(robot.home, {"elbow": 1.5})[4] == 1.5
    assert robot.with_joints(robot.home, {"elbow": 1.01})[4] == 1
    with pytest.raises(InputError, match=r"is 1\.5, outside the limits -1 to 1"):
        robot.with_joints(robot.home, {"elbow": 1.5})


def test_a_limit_that_cannot_be_kept_is_reported(tmp_path):
    zeros = '<safety_controller soft_lower_limit="0" soft_upper_limit="0"/>'
    assert not import_arm(tmp_path, zeros).warnings
    (warning,) = import_arm(tmp_path, in_robot=control("position", 4, 5)).warnings
    assert "elbow does not keep to 4 to 5" in warning
    (warning,) = import_arm(tmp_path, in_robot=control("position", "{-2*pi}", 1)).warnings
    assert "A limit of elbow cannot be read" in warning
    endless = FOLDING_ARM.replace('"elbow" type="revolute"', '"elbow" type="continuous"')
    (warning,) = import_robot(write_package(tmp_path, endless), base="fixed").warnings
    assert "elbow does not keep to -3.1 to 3.1" in warning


def test_the_base_keeps_to_the_speed_of_its_wheels(tmp_path):
    slow = import_robot(write_package(tmp_path, CART.replace('velocity="20"', 'velocity="2"')))
    assert slow.robot.description.base.speed == pytest.approx((0.16, 1.0), rel=0.01)


def test_ros2_control_limits_wheels_and_coupled_joints_too(tmp_path):
    def imported(text, name, speed):
        limit = control("velocity", -speed, speed).replace("elbow", name)
        source = write_package(tmp_path, text.replace("</robot>", limit + "</robot>"))
        return import_robot(source, base="diff").robot

    assert imported(CART, "left_drive", 2).max_speed[0] == pytest.approx(0.16, rel=0.01)
    assert imported(TELESCOPE, "slide3", 0.02).max_speed[4] == 0.02


def test_the_base_keeps_to_the_speed_of_its_virtual_joints(tmp_path):
    chain = [
        *map(link, ("odom", "a", "b")),
        joint("x", "prismatic", "odom", "a", axis="1 0 0").replace('"0.5"', '"0.3"'),
        joint("y", "prismatic", "a", "b", axis="0 1 0"),
        joint("yaw", "continuous", "b", "post"),
    ]
    imported = import_arm(tmp_path, in_robot="".join(chain), base="omni")
    assert imported.robot.description.base.speed == (0.3, 0.3, 0.5)
    assert any("-1 to 1 of x are not kept" in guess for guess in imported.guesses)
