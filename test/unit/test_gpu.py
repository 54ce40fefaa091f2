"""A GPU that is missing, wrong or broken is not used, and the reason is named."""

import ctypes
import importlib.util

import pytest

from stand_ins import cuda_host
from steap_ros import InputError, gpu
from steap_ros.benchmarks.speed import cuda_speed
from steap_ros.localization.backend_selection import choose_icp_backend
from steap_ros.mapping.backend_selection import choose_backend


def assert_refused(choose, cause):
    """With "auto" the CPU is used, and with "cuda" it is an error."""
    backend, line = choose("auto")
    cpu_backend, _ = choose("cpu")
    assert backend is cpu_backend
    assert line.startswith("backend: cpu, since")
    assert cause in line
    with pytest.raises(InputError, match=f"cuda backend cannot be used: .*{cause}"):
        choose("cuda")


def test_what_is_missing_is_named(monkeypatch):
    def no_library(name):
        raise OSError(name)

    monkeypatch.setattr(ctypes, "CDLL", no_library)
    assert_refused(choose_backend, "no NVIDIA GPU with a driver")
    assert "no NVIDIA GPU" in cuda_speed.table(cuda_speed.measure(quick=True))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert_refused(choose_icp_backend, "CuPy is not installed")


@pytest.mark.parametrize(
    ("choose", "skipped_kernel"),
    [
        (choose_icp_backend, "spatial_sums"),
        (choose_backend, "mark_hits"),
        (choose_backend, "cast_rays"),
        (choose_backend, "refine_surface"),
        (choose_backend, "flip_signs"),
    ],
)
def test_a_gpu_that_computes_wrongly_is_not_used(monkeypatch, choose, skipped_kernel):
    run = gpu.Device.launch

    def run_the_others(device, name, *arguments):
        if name != skipped_kernel:
            run(device, name, *arguments)

    monkeypatch.setattr(gpu, "load_cupy", lambda: cuda_host)
    monkeypatch.setattr(gpu.Device, "launch", run_the_others)
    assert_refused(choose, "differs from the CPU's")


@pytest.mark.parametrize(
    ("error", "cause"), [(MemoryError, "no room"), (RuntimeError("device\nlost"), "device lost")]
)
def test_a_gpu_that_fails_is_not_used(monkeypatch, error, cause):
    def empty(shape, dtype):
        raise error

    monkeypatch.setattr(gpu, "load_cupy", lambda: cuda_host)
    monkeypatch.setattr(cuda_host, "empty", empty)
    assert_refused(choose_backend, cause)
