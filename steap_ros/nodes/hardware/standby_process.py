"""A watchdog process that stops the robot if the hardware node is killed or hangs while it moves.

A restarted node would need seconds for its imports, and for DDS to discover its peers. The standby
has already done both. It shares the node's command lock, so a restarted node opens its drivers only
after the standby has closed its own.
"""

import inspect
import os
import pickle
import select
import signal
import sys
import time

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from steap_ros.arrays import FloatArray
from steap_ros.control.braking import ramp_down
from steap_ros.nodes.common.dds_profile import configure_fast_dds
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers import open_drivers
from steap_ros.nodes.hardware.standby import MAX_LIFETIME, SharedState
from steap_ros.robot.model import Robot

_POLL_PERIOD = 0.05  # seconds
_HANG_TIMEOUT = 0.6  # seconds without a command
# The node is killed only when it is overdue at this many polls in a row, so that it has time to go
# on after the whole machine has paused.
_OVERDUE_POLLS = 2
_ZEROS_DURATION = 0.5  # seconds for which zeros are sent to a base that is connected
_CONNECT_WAIT = 0.5  # seconds for which the ramp waits for the base to connect
_STOP_TIMEOUT = 10.0  # seconds after which the standby gives up


def watch() -> None:
    """Kill the node if it hangs, and stop the robot when the node ends."""
    robot, topics, node_pid, memory, lifeline = pickle.load(sys.stdin.buffer)
    shared = SharedState(memory)
    # Fill the cache of modules now, or rclpy's first log line would take tenths of a second.
    inspect.stack()
    configure_fast_dds(sys.argv)  # This process needs ports of its own.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    # The nodes of a process share one DDS participant, so this one does the discovery for the node
    # that will stop the robot. The underscore hides it from listings.
    discovery_node = Node(
        f"_standby_{node_pid}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    overdue_polls = 0
    shared.is_watching[()] = True
    while not any(select.select([lifeline], [], [], _POLL_PERIOD)):
        for index, topic in enumerate(topics):
            if not shared.is_discovered[index]:
                shared.is_discovered[index] = discovery_node.count_subscribers(topic) > 0
        is_overdue = shared.zeros_due and time.monotonic() - shared.command_time > _HANG_TIMEOUT
        overdue_polls = overdue_polls + 1 if is_overdue else 0
        if overdue_polls == _OVERDUE_POLLS and os.getppid() == node_pid:
            os.kill(node_pid, signal.SIGKILL)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(MAX_LIFETIME)
    if shared.zeros_due:
        _stop_robot(robot, shared.command[: robot.dof])
    discovery_node.destroy_node()


def _stop_robot(robot: Robot, velocity: FloatArray) -> None:
    """Ramp down from the last (d,) command through new drivers, and then send zeros."""
    node = SteapNode("hardware")
    drivers = open_drivers(node, robot)
    period = 1 / node.settings.hardware.rate
    node.get_logger().error(
        "the hardware node died or hung in motion, so its standby stops the robot"
    )
    start = time.monotonic()
    zeros_sent = 0
    while zeros_sent < _ZEROS_DURATION / period and time.monotonic() < start + _STOP_TIMEOUT:
        if drivers.has_base() or time.monotonic() > start + _CONNECT_WAIT:
            velocity = ramp_down(velocity, robot.max_acceleration, period)
        drivers.send(velocity)
        if drivers.has_base() and not velocity.any():
            zeros_sent += 1
        time.sleep(period)
    drivers.close()
    node.destroy_node()
