"""The localizer as a process, with a robot that is never told where it is."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from ros_support import Launch, OutsideRobot, write_map


def test_it_finds_itself_and_publishes_no_wrong_pose_when_carried_away(tmp_path):
    words = "robot", "robot:=planar2", f"map:={write_map(tmp_path)}", "drivers:=generic", "rviz:=false"
    with Launch(tmp_path, *words) as launch, OutsideRobot(launch.namespace) as robot:
        poses, places = robot.collect(PoseWithCovarianceStamped, "steap/pose"), [robot.pose[:2].copy(), [7.0, 5.0]]

        def is_at(message, place):
            return np.hypot(message.pose.pose.position.x - place[0], message.pose.pose.position.y - place[1]) < 0.05

        robot.wait_for_status("localizer", "localized without an initial pose")
        robot.wait_for(lambda: poses and is_at(poses[-1], places[0]))
        robot.pose[:] = [*places[1], -2.0]
        robot.wait_for(lambda: is_at(poses[-1], places[1]))
        assert all(is_at(pose, places[0]) or is_at(pose, places[1]) for pose in poses)
        assert "Traceback" not in launch.log
