"""The watchdog on ROS 1, with one tick for each line of input.

After each tick, and after each command of ros1_commander.py, it sends a marker through the same
queue as the watchdog's zeros. The marker's arrival shows that all of those have arrived.
"""

import sys
import time

import rospy
from geometry_msgs.msg import Twist, Vector3
from std_msgs.msg import Bool
from vector_watchdog import COMMAND_TOPIC, Watchdog


def send_marker():
    markers.publish(Twist(angular=Vector3(y=1)))


def on_twist(twist):
    if twist.angular.x:  # This marks a command of ros1_commander.py.
        send_marker()


rospy.init_node("steap_watchdog")
watchdog = Watchdog()
# Within a node, rospy shares one queue for each topic, and calls a topic's subscribers in the order
# in which they were made.
markers = rospy.Publisher(COMMAND_TOPIC, Twist, queue_size=100)
heartbeats = rospy.Publisher("/steap/watchdog", Bool, queue_size=100)
commands = rospy.Subscriber(COMMAND_TOPIC, Twist, on_twist)
print('["started", true]', flush=True)
endpoints = (markers, commands, heartbeats)
while [endpoint.get_num_connections() for endpoint in endpoints] != [2, 2, 1]:
    time.sleep(0.005)  # rospy has no event for a subscriber's connections.
print('["ready", true]', flush=True)
for _ in sys.stdin:
    watchdog.tick()
    send_marker()
