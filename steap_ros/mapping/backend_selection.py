"""Choosing where a map is built."""

import numpy as np

from steap_ros.gpu import Choice, choose
from steap_ros.mapping.backend import CPU, Backend
from steap_ros.mapping.cuda.backend import CudaBackend
from steap_ros.mapping.warm_up import warm_up


def choose_backend(choice: Choice) -> tuple[Backend, str]:
    """The backend, and a line that says which it is. A GPU must first map a trial scene as the CPU does."""
    return choose(
        choice,
        CPU,
        CudaBackend,
        lambda backend: np.allclose(warm_up(backend), warm_up(CPU), atol=1e-4),
    )
