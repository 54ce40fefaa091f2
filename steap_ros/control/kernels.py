"""Compile or load all kernels before anything can move."""

import sys
import threading
from pathlib import Path

from steap_ros.control import supervisor
from steap_ros.localization import warm_up as localization
from steap_ros.mapping import warm_up as mapping
from steap_ros.mapping.live import warm_up as live_mapping
from steap_ros.mapping.world import World, WorldSection
from steap_ros.planning import warm_up as planning
from steap_ros.robot.loading import load_robot


def compile_kernels() -> None:
    """Says so if that takes a while."""
    text = "Compiling the kernels, once. It takes a minute or two."
    notice = threading.Timer(2.0, print, [text], {"file": sys.stderr})
    notice.daemon = True
    notice.start()
    robot = load_robot("vector")  # It has every kind of factor.
    World.load(WorldSection(room=(0, 0, 1, 1)), Path()).to_map(1.0)
    mapping.warm_up()
    for part in (planning, localization, live_mapping, supervisor):
        part.warm_up(robot)
    notice.cancel()
