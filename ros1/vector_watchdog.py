#!/usr/bin/env python
"""Stop the Vector when its navigation commands stop. Run this on the robot: ROS 1, Python 2.7 or 3.

Neither the Vector's driver nor its multiplexer sends a zero when a link dies. This does, on the navigation input, so
the joystick still wins. It then holds the base, against commands that arrive late, until their sender sends a zero.
"""

import threading
import time

import rospy
from geometry_msgs.msg import Twist
from std_msgs.msg import Bool

COMMANDS = "/vector/navigation/cmd_vel"
TICK = 0.05  # seconds. Ticks are counted, so that a clock that is set changes nothing.
PATIENCE = 5  # ticks


class Watchdog:
    def __init__(self):
        self._lock = threading.Lock()
        self._moving = self._holding = False
        self._silence = 0
        self._zeros = rospy.Publisher(COMMANDS, Twist, queue_size=1, tcp_nodelay=True)
        self._heartbeat = rospy.Publisher("/steap/watchdog", Bool, queue_size=1, tcp_nodelay=True)
        rospy.Subscriber(COMMANDS, Twist, self._hear, tcp_nodelay=True)

    def tick(self):
        with self._lock:
            self._silence += 1
            if self._moving and self._silence >= PATIENCE and not self._holding:
                self._holding = True
                rospy.logwarn(
                    "Navigation commands stopped while the base was moving. Sending zeros."
                )
            if self._holding:
                self._zeros.publish(Twist())
            self._heartbeat.publish(Bool(self._holding))

    def _hear(self, twist):
        if twist._connection_header["callerid"] == rospy.get_name():
            return
        with self._lock:
            self._silence = 0
            self._moving = any((twist.linear.x, twist.linear.y, twist.angular.z))
            self._holding = self._holding and self._moving
            if self._holding:
                self._zeros.publish(Twist())


if __name__ == "__main__":
    rospy.init_node("steap_watchdog")
    watchdog = Watchdog()
    while not rospy.is_shutdown():
        watchdog.tick()
        time.sleep(TICK)
