"""What a goal asks of the kinematics, and changes of the scene."""

import pytest
from numpy.testing import assert_allclose

import steap_ros
from helpers.support import (
    numeric_jacobian,
    random_configuration,
    robot,
)
from steap_ros import Goal
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.messages.scene import Scene, SceneChange

VECTOR = robot("vector")


def test_the_tools_jacobian_is_the_derivative_of_its_points(rng):
    ik = Goal(tool=[1, 2, 1, 0.1, 0.2, 0.3, 0.9]).inverse_kinematics(VECTOR)
    here = random_configuration(VECTOR, rng)
    _, (jacobian,) = ik.errors_and_jacobians(here[None])
    expected = -numeric_jacobian(lambda x: ik.errors_and_jacobians(x[None])[0][0], here)
    assert_allclose(jacobian, expected, atol=1e-7)


def test_a_change_of_the_scene_is_all_or_nothing():
    ball = steap_ros.sphere([1, 0, 1], 0.1)
    T_map_tool = se3.from_rpy([1, 0, 0.8], [0, 0, 1])
    scene = Scene().with_change(SceneChange(add={"ball": ball}, attach="ball"), T_map_tool)
    with pytest.raises(InputError, match=r"no object 'bal' to detach.*did you mean ball"):
        scene.with_change(SceneChange(add={"other": ball}, detach="bal"), T_map_tool)
    assert not scene.objects
    assert list(scene.attached) == ["ball"]
    assert scene.vacated == [ball]
    put_down = scene.with_change(SceneChange(detach="ball"), se3.from_rpy([4, 0, 0.8], [0, 0, 2]))
    assert_allclose(put_down.objects["ball"].T_parent_shape[:3, 3], [4, 0, 1], atol=1e-12)
