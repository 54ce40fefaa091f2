"""Choosing between the CPU and a GPU for building a map."""

import numpy as np

from steap_ros.gpu import BackendChoice, select_backend
from steap_ros.mapping.backend import CPU, MappingBackend
from steap_ros.mapping.cuda.backend import CudaBackend
from steap_ros.mapping.warm_up import warm_up

_TOLERANCE = 1e-4  # metres between the two backends' fields


def choose_backend(choice: BackendChoice) -> tuple[MappingBackend, str]:
    """Return the backend to use, and a line for the log that says which it is.

    A GPU is used only if it maps a trial scene as the CPU does.
    """
    return select_backend(choice, CPU, CudaBackend, _matches_cpu)


def _matches_cpu(backend: MappingBackend) -> bool:
    return np.allclose(warm_up(backend), warm_up(CPU), atol=_TOLERANCE)
