import os

# Before anything starts ROS: stay on this machine, in a domain that no robot is likely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 40)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MUJOCO_GL", "disable")

import numpy as np
import pytest

from steap_ros.nodes.interfaces import ensure_interfaces

ensure_interfaces()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Graphs run in real time, so only one at a time. The other tests share the second core."""
    for item in items:
        if "ros_support" in item.path.read_text() or item.path.stem in ("test_faults", "test_ros_install"):
            item.add_marker(pytest.mark.xdist_group("graph"))


def pytest_runtest_setup(item):
    """The worker without the graphs gives way to them. They are handed out first, so it never gets one later."""
    if "PYTEST_XDIST_WORKER" in os.environ and not item.get_closest_marker("xdist_group"):
        os.setpriority(os.PRIO_PROCESS, 0, 19)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
