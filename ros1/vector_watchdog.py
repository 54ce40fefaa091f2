#!/usr/bin/env python
"""Stop the Vector when its navigation commands stop.

Run this on the robot, under ROS 1 with Python 2.7 or 3.

Neither the Vector's driver nor its multiplexer sends a zero when a connection dies. This node does,
on the navigation input, so the joystick still wins. It then holds the base still, against commands
that arrive late, until their sender sends a zero.
"""

import threading
import time

import rospy
from geometry_msgs.msg import Twist
from std_msgs.msg import Bool

COMMAND_TOPIC = "/vector/navigation/cmd_vel"
HEARTBEAT_TOPIC = "/steap/watchdog"
TICK_PERIOD = 0.05  # s
TIMEOUT_TICKS = 5  # Ticks are counted, not timed, so that setting the clock changes nothing.


class Watchdog:
    """Watches the commands, and publishes a heartbeat that says whether it holds the base still."""

    def __init__(self):
        self._lock = threading.Lock()
        self._moving = False
        self._holding = False
        self._silent_ticks = 0
        self._zeros = rospy.Publisher(COMMAND_TOPIC, Twist, queue_size=1, tcp_nodelay=True)
        self._heartbeat = rospy.Publisher(HEARTBEAT_TOPIC, Bool, queue_size=1, tcp_nodelay=True)
        rospy.Subscriber(COMMAND_TOPIC, Twist, self._on_command, tcp_nodelay=True)

    def tick(self):
        """Count one period of silence, and stop a moving base if there have been too many."""
        with self._lock:
            self._silent_ticks += 1
            if self._moving and self._silent_ticks >= TIMEOUT_TICKS and not self._holding:
                self._holding = True
                rospy.logwarn(
                    "Navigation commands stopped while the base was moving. Sending zeros."
                )
            if self._holding:
                self._zeros.publish(Twist())
            self._heartbeat.publish(Bool(self._holding))

    def _on_command(self, twist):
        if twist._connection_header["callerid"] == rospy.get_name():
            return  # This is one of the watchdog's own zeros.
        with self._lock:
            self._silent_ticks = 0
            self._moving = any((twist.linear.x, twist.linear.y, twist.angular.z))
            self._holding = self._holding and self._moving
            if self._holding:
                self._zeros.publish(Twist())


if __name__ == "__main__":
    rospy.init_node("steap_watchdog")
    watchdog = Watchdog()
    while not rospy.is_shutdown():
        watchdog.tick()
        time.sleep(TICK_PERIOD)
