"""Run by test_vector.py on ROS 1, beside the watchdog: it plays rosbridge, and watches as the multiplexer does."""

import time

import rospy
from geometry_msgs.msg import Twist, Vector3
from std_msgs.msg import Bool

TOPIC = "/vector/navigation/cmd_vel"


def wait_for(condition, sending=None):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline, (speeds[-10:], holds[-10:])
        if sending is not None:
            commands.publish(Twist(linear=Vector3(y=sending)))
        time.sleep(0.02)


rospy.init_node("rosbridge")
speeds, holds = [], []
commands = rospy.Publisher(TOPIC, Twist, queue_size=1, tcp_nodelay=True)
rospy.Subscriber(TOPIC, Twist, lambda twist: speeds.append(twist.linear.y), tcp_nodelay=True)
rospy.Subscriber("/steap/watchdog", Bool, lambda held: holds.append(held.data), tcp_nodelay=True)
wait_for(lambda: commands.get_num_connections() == 2 and len(holds) > 6)
assert not speeds, "it is silent while nothing moves"

wait_for(lambda: len(speeds) > 20, sending=0.3)
assert set(speeds) == {0.3} and not any(holds), "it leaves a live link alone"

beats = len(holds)
wait_for(lambda: speeds[-1] == 0 and holds[-1])
assert holds[beats:].count(False) <= 7, "it stops the base after about five beats of 50 ms"

wait_for(lambda: speeds.count(0.5) > 5, sending=0.5)
wait_for(lambda: speeds[-1] == 0)
assert all(holds[holds.index(True) :]), "late commands do not end the hold"

wait_for(lambda: not holds[-1], sending=0.0)
wait_for(lambda: speeds[-10:] == [0.2] * 10, sending=0.2)
