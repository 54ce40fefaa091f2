"""The nodes' entry points: `ros2 run steap_ros steap_NAME`, or `python -m steap_ros.nodes.main NAME`."""

import signal
import sys
from functools import partial

from steap_ros.nodes.common.dds_profile import prefer_udp
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.process import (
    ENDING_SIGNALS,
    exit_status,
    import_for_good,
    single_threaded,
    without_graphics,
)

NODE_MODULES = {
    "mapper": "mapper.node",
    "localizer": "localizer.node",
    "planner": "planner.node",
    "hardware": "hardware.node",
    "simulator": "sim.simulator",
    "gazebo": "sim.gazebo",
    "mocap": "mapper.mocap",
    "viewer": "viewer.node",
}


def _spin(name: str) -> int:
    ensure_interfaces()
    module = import_for_good(f"steap_ros.nodes.{NODE_MODULES[name]}")
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    # rclpy's own handlers close the publishers at once, before the robot could be told to stop.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = getattr(module, f"{name.title()}Node")()
    signals: list[int] = []
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda number, frame: signals.append(number))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    node.get_logger().info("started")
    try:
        while not signals and node.exit_status is None:
            executor.spin_once(timeout_sec=0.1)
    finally:
        node.stop()
    for timer in node.timers:
        timer.cancel()
    for _ in range(20):  # Lets an action's result go out.
        executor.spin_once(timeout_sec=0.005)
    rclpy.shutdown()
    return node.exit_status or 0


def run_node(name: str) -> int:
    """With the ROS arguments in `sys.argv`. Returns the exit status."""
    single_threaded()
    without_graphics()
    prefer_udp(sys.argv)
    return exit_status(partial(_spin, name))


mapper = partial(run_node, "mapper")
localizer = partial(run_node, "localizer")
planner = partial(run_node, "planner")
hardware = partial(run_node, "hardware")
simulator = partial(run_node, "simulator")
gazebo = partial(run_node, "gazebo")
mocap = partial(run_node, "mocap")
viewer = partial(run_node, "viewer")

if __name__ == "__main__":
    sys.exit(run_node(sys.argv[1]))
