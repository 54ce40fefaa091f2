"""Localize, plan and drive on your own sensors, without ROS."""

from pathlib import Path

from toy_robot import LASER_ANGLES, LASER_RANGE, ToyRobot

import steap_ros

robot = steap_ros.load_robot("rover")
hall = steap_ros.load_map(Path(__file__).with_name("hall.yaml"))
hardware = ToyRobot(pose=[-28, 1, 0])

# The start is only a rough guess, which the laser corrects. With background=False a simulation
# repeats exactly. Leave that out on a real robot, where a search must not hold up the commands.
with steap_ros.Pilot(robot, hall, start=[-27.9, 1.1, 0], background=False) as pilot:
    pilot.go_to(steap_ros.Goal(base=[-24, 3, 1.57]))
    while True:  # 50 times a second
        pilot.add_odometry(hardware.time, hardware.odometry)
        if hardware.has_new_scan:
            pilot.add_scan(hardware.time, "laser", hardware.scan(), LASER_ANGLES, LASER_RANGE)
        command = pilot.command(hardware.time)
        hardware.drive(command)
        outcome = pilot.outcome
        if outcome and not command.any():  # A goal that fails in motion still has to brake.
            break

print(f"{outcome.reason.value}: {outcome.message}. It really is at {hardware.pose.round(2)}.")
