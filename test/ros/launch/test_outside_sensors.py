"""The graph `robot` drives a stranger's robot, whose sensors are known only from tf."""

import numpy as np
from steap_msgs.msg import Sightings

from helpers.ros_support import Launch, map_pose, new_namespace
from stand_ins.outside_robot import write_map
from stand_ins.outside_sensors import MOUNTS, TABLE_TOP, RobotWithSensors, write_files
from steap_ros.geometry import se2


def distances_to_table(points):
    return np.maximum(TABLE_TOP[0, :2] - points, points - TABLE_TOP[1, :2]).max(axis=1)


def test_it_reaches_its_goals_while_its_head_turns_and_its_gripper_closes(tmp_path):
    namespace = new_namespace()
    arguments = ("robot", f"map:={write_map(tmp_path)}", *write_files(tmp_path))
    with (
        RobotWithSensors(namespace, (1.8, 4.9, 0.0)) as robot,
        Launch(tmp_path, *arguments, variant="lockstep", namespace=namespace) as launch,
    ):
        body = robot.body
        sightings = robot.collect(Sightings, "steap/sightings")

        def hardware_says(text):
            """Simulated time stands while the diagnostics come, so that each run is the same."""
            robot.run_for(0.6)
            robot.wait_for_status("hardware", text)

        # It is a reason not to move that a sensor is silent, and then that it cannot be placed.
        robot.muted = {"rear/scan"}
        robot.wait_for(lambda: robot.is_paused)
        for frame in MOUNTS.keys() - {"rear_laser"}:
            robot.publish_mount(frame)
        robot.give_initial_pose()
        hardware_says(f"no reading has arrived on /{namespace}/rear/scan")
        robot.muted = set()
        hardware_says("its frame 'rear_laser' is not a link of the robot, and tf does not tie it")
        robot.publish_mount("rear_laser")
        hardware_says("standing")
        robot.run_for(0.5)
        robot.wait_until_discovered_by("planner")

        # Only the camera sees the table top, which is in the way of the mast.
        masts = []

        def has_ended():
            x, y, yaw = body.pose
            masts.append([x - 0.4 * np.cos(yaw), y - 0.4 * np.sin(yaw)])
            return not robot.has_goal

        for goal in ((7.2, 5.0, 0.0), (6.3, 5.0, 0.0)):
            handle = robot.send(map_pose(*goal))
            robot.run_until(has_ended)
            assert robot.result_of(handle).reason == "arrived"
            assert np.abs(se2.between(body.pose, np.array(goal))).max() < 0.05
        assert distances_to_table(np.array(masts)).min() > 0.05
        assert body.min_clearance > 0
        # With the head in the wrong place, the walls would be sighted where there are none.
        sighted = np.vstack([np.reshape(message.standing, (-1, 2)) for message in sightings])
        assert len(sighted)
        assert distances_to_table(sighted).max() < 0.15
        assert "stopped, to try again" not in launch.log

        # Each sensor has a watchdog of its own.
        robot.send(map_pose(7.0, 2.0, 0.0))
        robot.run_until(lambda: np.abs(body.command[:2]).max() > 0.3)
        robot.muted = {"rear/scan"}
        robot.run_for(1.5)
        assert not body.command.any()
        assert f"the last scan of 'rear_laser' on /{namespace}/rear/scan is stamped" in launch.log
        assert "Traceback" not in launch.log
