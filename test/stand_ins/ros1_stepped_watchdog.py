"""The watchdog on ROS 1, with one tick for each line of input.

After each tick, and each command of ros1_commander.py, it sends a mark by the way that the watchdog's zeros take.
"""

import sys
import time

import rospy
from geometry_msgs.msg import Twist, Vector3
from std_msgs.msg import Bool
from vector_watchdog import COMMANDS, Watchdog


def mark():
    marks.publish(Twist(angular=Vector3(y=1)))


rospy.init_node("steap_watchdog")
watchdog = Watchdog()
# Within a node, rospy shares one queue for each topic, and calls a topic's subscribers in the order of their making.
marks = rospy.Publisher(COMMANDS, Twist, queue_size=100)
beats = rospy.Publisher("/steap/watchdog", Bool, queue_size=100)
commands = rospy.Subscriber(COMMANDS, Twist, lambda twist: twist.angular.x and mark())
print('["started", true]', flush=True)
while [end.get_num_connections() for end in (marks, commands, beats)] != [2, 2, 1]:
    time.sleep(0.005)  # rospy has no event for a subscriber's connections.
print('["ready", true]', flush=True)
for _ in sys.stdin:
    watchdog.tick()
    mark()
