"""A node connects whatever earlier processes have left behind."""

import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

from std_srvs.srv import Trigger

from helpers.ros_support import Peer, read_proc_files
from steap_ros.nodes.common.dds_profile import profile_xml

DOMAIN_PORTS = range(7400 + 250 * int(os.environ["ROS_DOMAIN_ID"]), 65536)[:250]
IDLE_NODE = """
import rclpy
from steap_ros.nodes.common.dds_profile import configure_fast_dds
configure_fast_dds([])
rclpy.init()
node = rclpy.create_node("idle")
print("up", flush=True)
input()
"""


def test_a_node_connects_although_other_processes_hold_the_ports_next_to_the_free_ones():
    """Fast DDS takes a free even port, but a process that is exiting can still hold the next."""
    namespace = f"transport{os.getpid()}"
    arguments = f"hardware --ros-args -p robot:=planar2 -r __ns:=/{namespace}".split()
    command = [sys.executable, "-m", "steap_ros.nodes.main", *arguments]
    with Peer(namespace) as peer, ExitStack() as stack:
        for port in DOMAIN_PORTS[11:75:2]:
            with suppress(OSError):
                blocker = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                blocker.bind(("127.0.0.1", port))
        hardware = stack.enter_context(subprocess.Popen(command))
        stack.callback(hardware.terminate)
        client = peer.create_client(Trigger, "steap/release")
        calls = []
        peer.create_timer(0.2, lambda: calls.append(client.call_async(Trigger.Request())))
        # A response shows that the node both receives and sends.
        assert peer.wait_for(lambda: any(call.done() for call in calls))


@contextmanager
def idle_node():
    """Run a node that does nothing, and yield its folder in /proc. It is killed at the end."""
    with subprocess.Popen(
        [sys.executable, "-c", IDLE_NODE], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as node:
        try:
            assert node.stdout.readline() == b"up\n"
            yield Path(f"/proc/{node.pid}")
        finally:
            node.kill()


def shared_memory_ports_until_killed():
    """The domain's ports that a new node opens, found by the lock file that each has."""
    with idle_node() as node:
        files = " ".join(os.path.realpath(link) for link in (node / "fd").iterdir())
    return {int(port) for port in re.findall(r"_port(\d+)_el", files)} & set(DOMAIN_PORTS)


def test_a_node_does_not_take_over_the_shared_memory_port_of_one_that_was_killed():
    """Publishers of images could go on writing to the dead node's queue."""
    first = shared_memory_ports_until_killed()
    second = shared_memory_ports_until_killed()
    assert first
    assert second
    assert first.isdisjoint(second)


def test_a_node_does_not_look_up_types():
    """A lookup blocks its topic until the reply comes. Its threads are named dds.tls."""
    with idle_node() as node:
        threads = list(read_proc_files(node.glob("task/*/comm")))
    assert any(name.startswith("dds.") for name in threads)
    assert not any(name.startswith("dds.tls") for name in threads)


def test_only_bulky_topics_are_exempt_from_udp_under_the_names_that_they_are_given():
    xml = profile_xml(["-r", "__ns:=/left", "-r", "depth/image_raw:=/camera/depth"])
    exempt = {
        entry.get("profile_name")
        for entry in ElementTree.fromstring(xml).iter("data_reader")
        if entry.find(".//udpv4") is None
    }
    assert {"/left/points", "/camera/depth", "/left/steap/sdf"} < exempt
    assert "/left/depth/image_raw" not in exempt
