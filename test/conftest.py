import os

# Before anything starts ROS: stay on this machine, in a domain that no robot is likely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 40)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

from steap_ros.nodes.interfaces import ensure_interfaces

ensure_interfaces()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
