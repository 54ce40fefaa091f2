"""Set the environment before anything imports ROS, NumPy or MuJoCo, and load the plugins."""

import atexit
import gc
import os
import shutil
import tempfile

# Stay on this machine, in a domain that no robot is likely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
# Each worker of xdist (gw0, gw1, ...) has a domain of its own.
os.environ["ROS_DOMAIN_ID"] = str(
    10 + (os.getppid() + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))) % 40
)
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble always checks the types of a message's fields.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MUJOCO_GL", "disable")

import numpy as np
import pytest

from steap_ros.nodes.standalone.interfaces import ensure_interfaces

pytest_plugins = ["helpers.real_data_plugin", "helpers.tiers_plugin"]

# ROS's logs and any black boxes stay out of the user's home.
os.environ["ROS_HOME"] = tempfile.mkdtemp(prefix="steap-test-")
atexit.register(shutil.rmtree, os.environ["ROS_HOME"], ignore_errors=True)

ensure_interfaces()


def pytest_collection_finish():
    """Spare the garbage collector from walking through the imported libraries again and again."""
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
