"""A kernel that is compiled at its first use would stall a core for seconds while it drives."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

from numba.core.dispatcher import Dispatcher

from helpers.fault_rig import FaultRig
from steap_ros.cores.warm_up import compile_kernels

SCENARIO_CHANGES = [
    {},
    {"noise": {"n_dyn": 0.02, "n_cam": 0.1}},
    {"robot": "rover", "goal": {"base": [9, 3.5, 0]}},
    {
        "robot": "vector",
        "sensors": ["depth"],
        "start": {"base": [11, 5, 0.6]},
        "goal": {"base": [12, 5.2, 0.6]},
    },
]


def loaded_kernels():
    """The name and signature of each Numba kernel that this process has compiled or loaded."""
    modules = [
        module for name, module in sys.modules.copy().items() if name.startswith("steap_ros.")
    ]
    kernels = [
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, Dispatcher)
    ]
    return {
        f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures
    }


def kernels_first_used_in_motion(folder):
    compile_kernels()
    warm = loaded_kernels()
    assert warm
    for changes in SCENARIO_CHANGES:
        run = FaultRig(folder, **changes)
        assert run.run_for(1.5).any(), changes
        run.put_box(5, 3.5)
        run.run_for(1.0)
    return loaded_kernels() - warm


def test_the_warm_up_loads_every_kernel_that_a_drive_needs(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as new_process:
        assert new_process.submit(kernels_first_used_in_motion, tmp_path).result() == set()
