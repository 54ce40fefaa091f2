"""Plan for Vector to carry a cup to a shelf, and to keep it upright on the way."""

import math
from pathlib import Path

import numpy as np

import steap_ros

robot = steap_ros.load_robot("vector")
hall = steap_ros.load_map(Path(__file__).with_name("hall.yaml"))

# A configuration is x, y and yaw of the base, and then the joints.
start = np.append([0, 2, 0], robot.home[3:])

# Neither object is in the map. The cup is in the gripper, 10 cm along the tool's z axis.
T_map_tool = robot.T_map_link(robot.tool, start)
cup_center = T_map_tool[:3, 3] + 0.1 * T_map_tool[:3, 2]
objects = {
    "cup": steap_ros.cylinder(cup_center, radius=0.035, height=0.14),
    "shelf": steap_ros.box([4, 3.7, 0.9], size=[1.2, 0.6, 0.03]),
}

# The goal is a position for the tool. The planner chooses where the base stands.
goal = steap_ros.Goal(tool=[4, 3.5, 1.05], upright=math.radians(10))
trajectory = steap_ros.plan(robot, hall, start, goal, objects=objects, attach="cup")

for time in np.linspace(0, trajectory.duration, 6):
    state = trajectory.at(time)[0]  # The configuration, and then its velocity.
    T_map_tool = robot.T_map_link(robot.tool, state[: robot.dof])
    print(f"{time:4.1f} s: the tool is at {T_map_tool[:3, 3].round(2)}")
