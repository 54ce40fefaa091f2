import os

# Before anything starts ROS: stay on this machine, in a domain that no robot is likely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Each of xdist's workers has its own.
os.environ["ROS_DOMAIN_ID"] = str(
    10 + (os.getppid() + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])) % 40
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MUJOCO_GL", "disable")

import numpy as np
import pytest

from steap_ros.nodes.standalone.interfaces import ensure_interfaces

pytest_plugins = ["helpers.real_data_plugin", "helpers.tiers_plugin"]

ensure_interfaces()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
