"""A ROS 1 node beside the watchdog: it plays rosbridge, and watches as the multiplexer does.

It sends each twist that it reads on its standard input, and writes a line of JSON for each message
that it receives from the watchdog.
"""

import json
import sys
import threading
import time

import rospy
from geometry_msgs.msg import Twist, Vector3
from std_msgs.msg import Bool

COMMAND_TOPIC = "/vector/navigation/cmd_vel"
output_lock = threading.Lock()


def write_line(kind, value):
    with output_lock:
        print(json.dumps([kind, value]), flush=True)


def on_twist(twist):
    """A base cannot roll or pitch, so roll marks this node's commands, and pitch a step's end."""
    if twist.angular.y:
        write_line("end", True)
    elif not twist.angular.x:
        write_line("twist", [twist.linear.x, twist.linear.y, twist.angular.z])


def on_heartbeat(heartbeat):
    write_line("holds", heartbeat.data)


rospy.init_node("rosbridge")
commands = rospy.Publisher(COMMAND_TOPIC, Twist, queue_size=100, tcp_nodelay=True)
twists = rospy.Subscriber(COMMAND_TOPIC, Twist, on_twist, tcp_nodelay=True)
heartbeats = rospy.Subscriber("/steap/watchdog", Bool, on_heartbeat, tcp_nodelay=True)
endpoints = (commands, twists, heartbeats)
while [endpoint.get_num_connections() for endpoint in endpoints] != [2, 2, 1]:
    time.sleep(0.005)  # rospy has no event for a subscriber's connections.
write_line("ready", True)
for line in sys.stdin:
    x, y, yaw = json.loads(line)
    commands.publish(Twist(linear=Vector3(x=x, y=y), angular=Vector3(x=1, z=yaw)))
