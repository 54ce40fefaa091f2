"""Localize, plan and drive on your own sensors, without ROS."""

from pathlib import Path

import steap_ros

hardware = steap_ros.Simulator(Path(__file__).with_name("hall.yaml"))  # in place of your robot
robot = hardware.robot  # For a real robot, these come from load_robot and load_map.
hall = hardware.world

# The start is only a rough guess, which the laser corrects. With background=False a simulation
# repeats exactly. Leave that out on a real robot, where a search must not hold up the commands.
with steap_ros.Pilot(robot, hall, start=[-27.9, 1.1, 0], background=False) as pilot:
    pilot.go_to(steap_ros.Goal(base=[-24, 3, 1.57]))
    phase = None
    while True:  # 50 times a second
        pilot.add_odometry(hardware.time, hardware.odometry)
        for scan in hardware.scans:
            pilot.add_scan(*scan)
        command = pilot.command(hardware.time)
        hardware.step(command)
        progress = pilot.progress
        if progress and progress.phase != phase:
            phase = progress.phase
            print(f"{hardware.time:4.1f} s: {phase.value}")
        outcome = pilot.outcome
        if outcome and not command.any():  # A goal that fails in motion still has to brake.
            break

print(f"{outcome.reason.value}: {outcome.message}.")
print(f"It really is at {hardware.truth.round(2)}. Contact: {hardware.contact or 'none'}.")
