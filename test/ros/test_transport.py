"""A node connects whatever an earlier process has left of its ports."""

import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from std_srvs.srv import Trigger

from ros_support import Peer

DOMAIN_PORTS = range(7400 + 250 * int(os.environ["ROS_DOMAIN_ID"]), 65536)[:250]
IDLE_NODE = """
import rclpy
from steap_ros.nodes.transport import prefer_udp
prefer_udp([])
rclpy.init()
node = rclpy.create_node("idle")
print("up", flush=True)
input()
"""


def test_a_node_connects_although_other_processes_hold_the_ports_next_to_the_free_ones():
    """Fast DDS takes a free even port for discovery. A process that is ending can still hold the next, for data."""
    namespace = f"transport{os.getpid()}"
    words = f"hardware --ros-args -p robot:=planar2 -r __ns:=/{namespace}".split()
    with Peer(namespace) as peer, ExitStack() as stack:
        for port in DOMAIN_PORTS[11:75:2]:
            with suppress(OSError):
                stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
        hardware = stack.enter_context(subprocess.Popen([sys.executable, "-m", "steap_ros.nodes.main", *words]))
        stack.callback(hardware.terminate)
        client = peer.create_client(Trigger, "steap/release")
        calls = []
        peer.create_timer(0.2, lambda: calls.append(client.call_async(Trigger.Request())))
        assert peer.wait_for(lambda: any(call.done() for call in calls))  # So it hears, and it is heard.


def shared_memory_ports_until_killed():
    """Those of the domain on which a new node listens. Fast DDS keeps a lock file open for each."""
    with subprocess.Popen([sys.executable, "-c", IDLE_NODE], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as node:
        assert node.stdout.readline() == b"up\n"
        files = " ".join(os.path.realpath(link) for link in Path(f"/proc/{node.pid}/fd").iterdir())
        node.kill()
    return {int(port) for port in re.findall(r"_port(\d+)_el", files)} & set(DOMAIN_PORTS)


def test_a_node_does_not_take_over_the_shared_memory_port_of_one_that_was_killed():
    """Publishers of images could go on writing to the dead node's queue."""
    first = shared_memory_ports_until_killed()
    second = shared_memory_ports_until_killed()
    assert first and second and first.isdisjoint(second)
