"""Compile or load all kernels before anything can move."""

from pathlib import Path

from steap_ros.control import supervisor
from steap_ros.localization import warm_up as localization
from steap_ros.mapping import warm_up as mapping
from steap_ros.mapping.live import warm_up as live_mapping
from steap_ros.mapping.world import World, WorldSection
from steap_ros.planning import warm_up as planning
from steap_ros.process import print_if_slow
from steap_ros.robot.loading import load_robot


@print_if_slow("Compiling the kernels, once. It takes a minute or two.")
def compile_kernels() -> None:
    """Run each Numba kernel once, so that none is compiled while the robot is in motion."""
    robot = load_robot("vector")  # This robot uses every kind of factor.
    World.load(WorldSection(room=(0, 0, 1, 1)), Path()).to_map(1.0)
    mapping.warm_up()
    for package in (planning, localization, live_mapping, supervisor):
        package.warm_up(robot)
