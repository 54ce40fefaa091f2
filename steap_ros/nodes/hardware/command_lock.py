"""The right to command a robot. One hardware node holds it at a time, together with its standby."""

import errno
import hashlib
import socket
import time

from rclpy.node import Node

from steap_ros.errors import InputError

_RETRY_PERIOD = 0.02  # seconds


def acquire_command_lock(node: Node, timeout: float) -> socket.socket:
    """Wait until nothing else on this machine commands the robot of the node's namespace.

    The lock is the name of a socket that carries no data. The kernel frees it once every process
    that holds the socket has ended, however it ended. Raises `InputError` after `timeout` seconds.
    """
    robot = f"{node.context.get_domain_id()} {node.get_namespace()}"
    name = f"\0steap_hardware_{hashlib.sha256(robot.encode()).hexdigest()[:32]}"
    lock = socket.socket(socket.AF_UNIX)
    if _try_to_bind(lock, name):
        return lock
    node.get_logger().warning("waiting for another hardware node, or its standby, to end")
    deadline = time.monotonic() + timeout
    while not _try_to_bind(lock, name):
        if time.monotonic() > deadline:
            lock.close()
            raise InputError(
                "another hardware node, or its standby, still commands the robot in the namespace "
                f"{node.get_namespace()}; end it, or give this robot a namespace of its own"
            )
        time.sleep(_RETRY_PERIOD)
    return lock


def _try_to_bind(lock: socket.socket, name: str) -> bool:
    try:
        lock.bind(name)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True
