"""Plan for Vector to carry a cup to a shelf, upright."""

import math
from pathlib import Path

import numpy as np

import steap_ros

robot, hall = (
    steap_ros.load_robot("vector"),
    steap_ros.load_map(Path(__file__).with_name("hall.yaml")),
)
start = np.append([0, 2, 0], robot.home[3:])
T_map_tool = robot.T_map_link(robot.tool, start)
objects = {
    "cup": steap_ros.cylinder(
        T_map_tool[:3, 3] + 0.1 * T_map_tool[:3, 2], radius=0.035, height=0.14
    ),
    "shelf": steap_ros.box([4, 3.7, 0.9], size=[1.2, 0.6, 0.03]),
}
goal = steap_ros.Goal(tool=[4, 3.5, 1.05], upright=math.radians(10))
trajectory = steap_ros.plan(robot, hall, start, goal, objects=objects, attach="cup")

for time in np.linspace(0, trajectory.duration, 6):
    configuration = trajectory.at(time)[0, : robot.dof]
    print(
        f"{time:4.1f} s: the tool is at {robot.T_map_link(robot.tool, configuration)[:3, 3].round(2)}"
    )
