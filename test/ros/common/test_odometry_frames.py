"""Odometry may be that of any link that is fixed to the base."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from helpers.support import robot
from steap_ros.errors import InputError
from steap_ros.nodes.common.robot_state import read_odometry
from steap_ros.settings.frames import FrameSettings

VECTOR = robot("vector")
FRAMES = FrameSettings(prefix="left_")
BASE = [1.0, -2.0, 2.5]


def odometry_of(link, child_frame_id):
    T_odom_link = VECTOR.T_map_link(link, np.append(BASE, VECTOR.home[3:]))
    message = Odometry(child_frame_id=child_frame_id)
    p, q = message.pose.pose.position, message.pose.pose.orientation
    p.x, p.y, p.z = T_odom_link[:3, 3].tolist()
    q.x, q.y, q.z, q.w = Rotation.from_matrix(T_odom_link[:3, :3]).as_quat().tolist()
    return message


@pytest.mark.parametrize("sensor", VECTOR.description.sensors, ids=lambda sensor: sensor.frame)
@pytest.mark.parametrize("prefix", ["", "/", "left/", "left_"])
def test_the_odometry_of_an_upside_down_laser_or_a_tilted_camera_gives_the_base(sensor, prefix):
    message = odometry_of(sensor.frame, prefix + sensor.frame)
    assert_allclose(read_odometry(message, VECTOR, FRAMES), BASE)


@pytest.mark.parametrize("name", ["", "base_link", "vector/base_footprint"])
def test_the_usual_names_are_the_base(name):
    assert_allclose(read_odometry(odometry_of("base_link", name), VECTOR, FRAMES), BASE)


@pytest.mark.parametrize("name", ["t265_pose_frame", VECTOR.tool])
def test_the_odometry_of_an_unknown_or_moving_frame_is_refused(name):
    with pytest.raises(InputError, match=f"'{name}' is not a link that is fixed to the base"):
        read_odometry(odometry_of("base_link", name), VECTOR, FRAMES)
