"""A node connects whatever earlier processes have left behind."""

import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from std_srvs.srv import Trigger

from helpers.ros_support import Peer, read_all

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
        hardware = stack.enter_context(
            subprocess.Popen([sys.executable, "-m", "steap_ros.nodes.main", *words])
        )
        stack.callback(hardware.terminate)
        client = peer.create_client(Trigger, "steap/release")
        calls = []
        peer.create_timer(0.2, lambda: calls.append(client.call_async(Trigger.Request())))
        assert peer.wait_for(
            lambda: any(call.done() for call in calls)
        )  # So it hears, and it is heard.


@contextmanager
def idle_node():
    """Its folder in /proc. The node is killed at the end."""
    with subprocess.Popen(
        [sys.executable, "-c", IDLE_NODE], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as node:
        try:
            assert node.stdout.readline() == b"up\n"
            yield Path(f"/proc/{node.pid}")
        finally:
            node.kill()


def shared_memory_ports_until_killed():
    """Those of the domain on which a new node listens. Fast DDS keeps a lock file open for each."""
    with idle_node() as node:
        files = " ".join(os.path.realpath(link) for link in (node / "fd").iterdir())
    return {int(port) for port in re.findall(r"_port(\d+)_el", files)} & set(DOMAIN_PORTS)


def test_a_node_does_not_take_over_the_shared_memory_port_of_one_that_was_killed():
    """Publishers of images could go on writing to the dead node's queue."""
    first = shared_memory_ports_until_killed()
    second = shared_memory_ports_until_killed()
    assert first and second and first.isdisjoint(second)


def test_a_node_does_not_look_up_types():
    """It would ignore a topic for as long as the answer does not come. Fast DDS names that service's threads."""
    with idle_node() as node:
        threads = list(read_all(node.glob("task/*/comm")))
    assert any(name.startswith("dds.") for name in threads)
    assert not any(name.startswith("dds.tls") for name in threads)
