"""Run the whole loop on your own sensors, without ROS."""

from pathlib import Path

from toy_robot import ANGLES, REACH, ToyRobot

import steap_ros

hardware, hall = ToyRobot([-28, 1, 0]), steap_ros.load_map(Path(__file__).with_name("hall.yaml"))
pilot = steap_ros.Pilot(
    steap_ros.load_robot("rover"), hall, start=[-27.9, 1.1, 0], background=False
)
pilot.go_to(steap_ros.Goal(base=[-24, 3, 1.57]))
while pilot.outcome is None:
    pilot.add_odometry(hardware.time, hardware.odometry)
    if hardware.ticks % 5 == 0:
        pilot.add_scan(hardware.time, "laser", hardware.scan(), ANGLES, REACH)
    hardware.drive(pilot.command(hardware.time))
print(
    f"{pilot.outcome.reason.value}: {pilot.outcome.message}. It really is at {hardware.pose.round(2)}."
)
