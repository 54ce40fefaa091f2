"""The nodes' entry points.

Start a node with `ros2 run steap_ros steap_NAME`, or with `python -m steap_ros.nodes.main NAME`.
"""

import signal
import sys
from functools import partial

from steap_ros.nodes.common.dds_profile import configure_fast_dds
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.process import (
    SHUTDOWN_SIGNALS,
    disable_mujoco_rendering,
    import_and_freeze_gc,
    limit_blas_threads,
    run_for_exit_status,
)

# The modules under steap_ros.nodes. Each has a class named after its node, such as `MapperNode`.
NODE_MODULES = {
    "mapper": "mapper.node",
    "localizer": "localizer.node",
    "planner": "planner.node",
    "hardware": "hardware.node",
    "simulator": "sim.simulator",
    "gazebo": "sim.gazebo",
    "mocap": "mapper.mocap",
    "viewer": "viewer.node",
    "black_box": "black_box.node",
    "markers": "markers.node",
}

_SPIN_TIMEOUT = 0.1  # seconds, at most, between checks for a signal
_FINAL_SPINS = 20  # These let an action's result go out before the shutdown.
_FINAL_SPIN_TIMEOUT = 0.005  # seconds


def _spin(name: str) -> int:
    """Create a node, spin it until a signal or the node itself ends it, and return the status."""
    ensure_interfaces()
    module = import_and_freeze_gc(f"steap_ros.nodes.{NODE_MODULES[name]}")
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    # rclpy's own handlers close the publishers at once, before the robot could be told to stop.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = getattr(module, f"{name}_node".title().replace("_", ""))()
    received_signals: list[int] = []
    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, lambda number, frame: received_signals.append(number))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    node.get_logger().info("started")
    try:
        while not received_signals and node.exit_status is None:
            executor.spin_once(timeout_sec=_SPIN_TIMEOUT)
    finally:
        node.stop()
    for timer in node.timers:
        timer.cancel()
    for _ in range(_FINAL_SPINS):
        executor.spin_once(timeout_sec=_FINAL_SPIN_TIMEOUT)
    rclpy.shutdown()
    return node.exit_status or 0


def run_node(name: str) -> int:
    """Run a node with the ROS arguments in `sys.argv`, and return its exit status."""
    limit_blas_threads()
    disable_mujoco_rendering()
    configure_fast_dds(sys.argv)
    return run_for_exit_status(partial(_spin, name))


mapper = partial(run_node, "mapper")
localizer = partial(run_node, "localizer")
planner = partial(run_node, "planner")
hardware = partial(run_node, "hardware")
black_box = partial(run_node, "black_box")
simulator = partial(run_node, "simulator")
gazebo = partial(run_node, "gazebo")
mocap = partial(run_node, "mocap")
viewer = partial(run_node, "viewer")
markers = partial(run_node, "markers")

if __name__ == "__main__":
    sys.exit(run_node(sys.argv[1]))
