"""A node on simulated time, whose clock lags or stands still."""

import pytest
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty

from helpers.ros_support import Peer, new_namespace
from steap_ros.nodes.common.conversions import write_header
from steap_ros.nodes.common.node import OK, SteapNode
from steap_ros.nodes.common.robot_state import subscribe_to_joints
from steap_ros.robot.loading import load_robot


class Listener(SteapNode):
    def status(self):
        return OK, "listening", {}


@pytest.mark.parametrize(("clock", "is_accepted"), [(15.0, True), (10.5, False)])
def test_readings_that_arrive_during_a_long_callback_are_judged_by_the_newest_clock(
    clock, is_accepted
):
    robot = load_robot("planar2")
    with Peer(new_namespace()) as peer:
        node = Listener("listener", namespace=peer.get_namespace())
        node.set_parameters([Parameter("use_sim_time", value=True)])
        peer.executor.add_node(node)
        clocks = peer.create_publisher(Clock, "/clock", 1)
        joints = peer.create_publisher(JointState, "joint_states", 1)
        work = peer.create_publisher(Empty, "work", 1)

        def report(seconds):
            header = write_header(seconds, "")
            joints.publish(JointState(header=header, name=robot.joint_names, position=[0.0, 0.0]))

        def take_five_seconds(_):
            clocks.publish(Clock(clock=write_header(clock, "").stamp))
            for _ in range(20):  # more than the queue holds
                report(15.0)

        stamps = []
        node.listen(Empty, "work", take_five_seconds, 1)
        subscribe_to_joints(node, robot, lambda stamp, _: stamps.append(stamp))
        peer.wait_for(lambda: joints.get_subscription_count() and work.get_subscription_count())
        peer.wait_for(lambda: clocks.publish(Clock(clock=write_header(10, "").stamp)) or node.now())
        # The executor finds both ready at once, and does not look at /clock between them.
        work.publish(Empty())
        report(10.0)
        peer.wait_for(lambda: 15.0 in stamps or "ahead" in peer.statuses.get("listener", ""))
        status = peer.wait_until_discovered_by("listener")
        node.destroy_node()
    assert (15.0 in stamps) == is_accepted
    assert ("ahead of this node's clock" in status) != is_accepted


@pytest.mark.parametrize("only_watches", [False, True])
def test_a_node_that_only_watches_shows_a_stopped_clock_without_logging_it(only_watches, capfd):
    class Impatient(Listener):
        seconds = 0.0

        def steady(self):
            return self.seconds

    Impatient.only_watches = only_watches
    with Peer(new_namespace()) as peer:
        node = Impatient("listener", namespace=peer.get_namespace())
        node.set_parameters([Parameter("use_sim_time", value=True)])

        def has_noticed():
            node.seconds += 0.5
            node.publish_diagnostics()
            return "the clock stands still" in peer.statuses.get("listener", "")

        peer.wait_for(has_noticed)
        node.destroy_node()
    assert ("the clock stands still" in capfd.readouterr().err) != only_watches
