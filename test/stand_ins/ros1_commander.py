"""A ROS 1 node beside the watchdog: it plays rosbridge, and watches as the multiplexer does.

It sends each twist that it reads on its input. It writes a line of JSON for all that it hears from the watchdog.
"""

import json
import sys
import threading
import time

import rospy
from geometry_msgs.msg import Twist, Vector3
from std_msgs.msg import Bool

TOPIC = "/vector/navigation/cmd_vel"
writing = threading.Lock()


def say(kind, value):
    with writing:
        print(json.dumps([kind, value]), flush=True)


def receive(twist):
    """The two turns that a base cannot make mark this node's own commands, and the end of a step."""
    if twist.angular.y:
        say("end", True)
    elif not twist.angular.x:
        say("twist", [twist.linear.x, twist.linear.y, twist.angular.z])


rospy.init_node("rosbridge")
commands = rospy.Publisher(TOPIC, Twist, queue_size=100, tcp_nodelay=True)
twists = rospy.Subscriber(TOPIC, Twist, receive, tcp_nodelay=True)
beats = rospy.Subscriber(
    "/steap/watchdog", Bool, lambda held: say("holds", held.data), tcp_nodelay=True
)
while [end.get_num_connections() for end in (commands, twists, beats)] != [2, 2, 1]:
    time.sleep(0.005)  # rospy has no event for a subscriber's connections.
say("ready", True)
for line in sys.stdin:
    x, y, yaw = json.loads(line)
    commands.publish(Twist(linear=Vector3(x=x, y=y), angular=Vector3(x=1, z=yaw)))
