"""The simulated robot of `steap bench faults`."""

import time
from pathlib import Path

from helpers.ros_support import HANG_TIMEOUT, read_proc_files
from steap_ros.benchmarks.faults.rig import Rig


def test_a_closed_probe_leaves_no_connection_to_dds(tmp_path):
    def participants():
        thread_names = read_proc_files(Path("/proc/self/task").glob("*/comm"))
        return sum(name.startswith("dds.ev") for name in thread_names)

    before = participants()
    Rig(tmp_path).injector.close()
    assert any(participants() <= before or time.sleep(0.1) for _ in range(10 * HANG_TIMEOUT))
