"""The CUDA backend against the CPU: with its kernels run on the host, and on a GPU where there is one."""

import ctypes
import importlib.util

import numpy as np
import pytest
from cupy.cuda import nvrtc
from numpy.testing import assert_allclose, assert_array_equal

from helpers import bags
from stand_ins import cuda_host
from steap_ros import InputError, gpu
from steap_ros.benchmarks.speed import cuda_speed
from steap_ros.benchmarks.speed.mapping_speed import camera_pose, depth_image
from steap_ros.cli.main import main
from steap_ros.geometry import se3
from steap_ros.localization.backend import Sums
from steap_ros.localization.backend_selection import choose_sums
from steap_ros.localization.cuda import sums as cuda_sums
from steap_ros.mapping.backend_selection import choose_backend
from steap_ros.mapping.cuda import backend as cuda_mapping
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid, Region
from steap_ros.messages.rays import Rays

LENS = (65.0, 66.0, 39.5, 29.0)
ROOM = [
    [-1, -2, -1, 5, 2, 0],
    [3.6, -2, 0, 5, 0.7, 3],
    [-1, -2, 0, 5, -1.2, 3],
    [2, 0.4, 0.72, 3, 1, 0.74],
]
BOX = [1.52, -0.45, 0.3, 2.0, 0.05, 0.8]


@pytest.fixture(params=["host", "gpu"])
def cupy(request, monkeypatch):
    if request.param == "host":
        monkeypatch.setattr(gpu, "load_cupy", lambda: cuda_host)
    try:
        return gpu.load_cupy()
    except InputError as error:
        pytest.skip(str(error))


@pytest.fixture
def backend(cupy):
    return cuda_mapping.CudaBackend(cupy)


def reading(kind, boxes, T, rng):
    """With noise, invalid pixels and lost returns."""
    depth = 1 / np.abs(
        1 / depth_image(boxes, T, (60, 80), LENS)
        + rng.normal(0, rng.choice([0.002, 0.02]), (60, 80))
    )
    depth[depth > 6] = np.inf
    depth.flat[rng.integers(0, depth.size, 90)] = [0, np.nan, np.inf] * 30
    depth[20:30, 10:25] = np.inf
    rays = Rays.from_depth(depth, LENS)
    return rays if kind == "depth" else rays.select(slice(None))


def assert_same_evidence(on_device, on_cpu):
    assert_array_equal(on_device.backend.read(on_device.log_odds), on_cpu.log_odds)
    assert_array_equal(on_device.backend.read(on_device.offsets), on_cpu.offsets)


@pytest.mark.parametrize("module", [cuda_mapping, cuda_sums])
def test_nvrtc_compiles_every_kernel_without_a_warning(module):
    gpu.load_nvrtc()
    source, known = module.source(), nvrtc.getSupportedArchs()
    for architecture in (min(arch for arch in known if arch >= 60), max(known)):
        program = nvrtc.createProgram(source, "kernels.cu", [], [])
        try:
            nvrtc.compileProgram(program, [*gpu.OPTIONS, f"-arch=sm_{architecture}"])
        finally:
            assert nvrtc.getProgramLog(program) == ""
        names, code = cuda_host.kernel_names(source), nvrtc.getCUBIN(program)
        assert names and all(f".text.{name}\0".encode() in code for name in names)


@pytest.mark.parametrize(("kind", "layers"), [("depth", 17), ("rays", 17), ("depth", 1)])
def test_evidence_and_fields_are_the_cpus(backend, kind, layers, rng, tmp_path):
    grid = Grid((0.2, -1.9, 0.06), 0.2, 0.08, (49, 38, layers))
    on_cpu, on_device = OccupancyGrid(grid), OccupancyGrid(grid)
    on_device.move_to(backend)
    expected, fields = IncrementalMap(on_cpu), IncrementalMap(on_device)
    for step in range(
        24
    ):  # The box goes half way. Some views start outside the grid, and one misses it.
        position, yaw = rng.uniform([-0.3, -0.3, 0.5], [0.9, 0.3, 0.9]), rng.uniform(-0.3, 0.3)
        T = (
            camera_pose([-9, 0, 1], 0, 3)
            if step == 5
            else camera_pose(position, rng.uniform(0, 0.3), yaw)
        )
        rays, body = (
            reading(kind, ROOM + [BOX] * (step < 10), T, rng),
            np.array([[*position[:2], 0.2, 0.3]]),
        )
        for one in (expected, fields):
            one.touch(one.occupancy.fuse_around(rays, T, body))
        assert_same_evidence(on_device, on_cpu)
        if step % 4 == 1:
            assert fields.update() == expected.update()
            assert_array_equal(fields.world.obstacle_values, expected.world.obstacle_values)
            assert_array_equal(fields.world.surface_values, expected.world.surface_values)
    assert on_device.occupied.sum() > 50 and 0.05 < on_device.unknown.mean() < 0.9
    assert_array_equal(on_device.to_map().surface_values, on_cpu.to_map().surface_values)
    save_occupancy(tmp_path / "map.npz", on_device)
    assert_same_evidence(on_device, read_occupancy(tmp_path / "map.npz"))


def test_rays_along_the_axes_and_readings_without_rays(backend):
    on_cpu, on_device = (
        OccupancyGrid(Grid.around([-1, -1, -1], [1, 1, 1], 0.25)) for _ in range(2)
    )
    on_device.move_to(backend)
    for points in (np.vstack([np.eye(3), -0.5 * np.eye(3), np.full(3, 0.75)]), np.empty((0, 3))):
        for x in (0, 1, -1.5):
            for occupancy in (on_cpu, on_device):
                occupancy.fuse(Rays.from_points(points), se3.from_rpy([x, 0, 0], [0, 0, 0]))
    assert on_cpu.occupied.any()
    assert_same_evidence(on_device, on_cpu)


def test_the_transform_and_its_update_are_the_cpus(backend, rng):
    for _ in range(60):
        shape, limit = rng.integers(1, [40, 40, rng.choice([2, 20])]), rng.uniform(0.06, 2)
        solid = rng.random(shape) < rng.choice([0, 0.002, 0.3, 1])
        whole = backend.signed_distance(backend.hold(solid), 0.1, np.inf)
        assert_array_equal(backend.read(whole), signed_distance(solid, 0.1))
        values, low = (
            backend.signed_distance(backend.hold(solid), 0.1, limit),
            rng.integers(0, shape),
        )
        region = Region.between(low, low + rng.integers(1, 8, 3), shape)
        solid[region.slices] = rng.random(region.shape) < rng.choice([0, 0.5, 1])
        backend.update_field(values, region, backend.hold(solid[region.slices]), 0.1, limit)
        assert_array_equal(backend.read(values), signed_distance(solid, 0.1, limit))


@pytest.mark.parametrize("layers", [1, 9])
def test_the_icp_sums_are_the_cpus(cupy, layers, rng):
    grid, sums = Grid((-1.0, -1.5, -0.4), 0.3, 0.1, (25, 22, layers)), cuda_sums.CudaSums(cupy)
    for count in (0, 1, 777, 3000):  # Each has a new map, and many of the points lie outside it.
        field = Map.from_cells(
            grid, rng.random(grid.shape) < 0.03, np.zeros(grid.shape, bool)
        ).surfaces
        points, variances = rng.uniform(-1.5, 1.5, (count, 3)), rng.uniform(1e-4, 1e-2, count)
        origin, planar, position, angles = rng.normal(0, 0.3, (4, 3))
        sums.changed(field, [Region((0, 0, 0), (2, 2, 1))])  # It holds no field yet, or another.
        for name, arguments in (
            ("planar", (origin, points, variances, planar)),
            ("spatial", (points, variances, se3.from_rpy(position, angles))),
        ):
            found, expected = (
                getattr(one, name)(field, *arguments, 0.05) for one in (sums, Sums())
            )
            assert_allclose(found, expected, rtol=1e-9, atol=1e-10 * np.abs(expected).max())
            region = Region((3, 5, 0), (20, 12, layers // 2 + 1))
            field.values[region.slices] += 0.05
            sums.changed(field, [region])


def test_the_map_stays_on_the_device(rng):
    occupancy, T = (
        OccupancyGrid(Grid.around([-15, -15, 0], [15, 15, 1.5], 0.2)),
        camera_pose([0, 0, 0.7], 0.1, 0),
    )
    occupancy.move_to(cuda_mapping.CudaBackend(cuda_host))
    fields, sums, rays = (
        IncrementalMap(occupancy),
        cuda_sums.CudaSums(cuda_host),
        reading("depth", ROOM, T, rng),
    )
    arguments = fields.world.surfaces, np.ones((10, 3)), np.ones(10), T, 0.1
    before = sums.spatial(*arguments)
    cuda_host.traffic.update(set=0, get=0)
    fields.touch(occupancy.fuse(rays, T))
    assert cuda_host.traffic == {"set": 2 * rays.depth.nbytes, "get": 0}
    sums.changed(fields.world.surfaces, fields.update())
    assert (sums.spatial(*arguments) != before).any()
    assert max(cuda_host.traffic.values()) < fields.world.surface_values.nbytes / 2


@pytest.mark.parametrize("choose", [choose_backend, choose_sums])
def test_a_gpu_is_used_unless_the_cpu_is_asked_for(cupy, choose):
    chosen = [choose(choice) for choice in ("auto", "cuda", "cpu")]
    assert [line for _, line in chosen] == ["backend: cuda", "backend: cuda", "backend: cpu"]
    assert [type(backend).__name__.startswith("Cuda") for backend, _ in chosen] == [
        True,
        True,
        False,
    ]


def test_the_benchmark_times_both_backends(cupy):
    result = cuda_speed.measure(quick=True, grid=Grid.around([0, 0, 0], [8, 6, 1.5], 0.25))
    assert result["difference_m"] == 0 and min(result["cuda"].values()) > 0
    assert all(job in cuda_speed.table(result) for job in result["cpu"])


@pytest.mark.parametrize("sensor", ["laser", "camera"])
def test_the_commands_give_the_cpus_map_and_poses(cupy, sensor, tmp_path, monkeypatch, capsys):
    bag, launched, run = bags.BagWriter(tmp_path / "bag"), [], gpu.Device.run
    mount = bags.OPTICAL if sensor == "camera" else se3.from_rpy([0.2, 0.1, 0.3], [0, 0, 1])
    bag.tf(0, "base_link", sensor, mount, "/tf_static")
    for t in np.arange(12) * 0.02:
        bag.tf(t, "odom", "base_link", T := bags.base_pose(t))
        if sensor == "camera":
            bag.depth(t, sensor, bags.depth_image(T @ mount).astype("<u2"), "16UC1")
        else:
            bag.scan("/scan", t, sensor, T @ mount)
    start = [*mount[:3, 3], *se3.quaternion(mount)] if sensor == "camera" else [0.03, 0.02, 0.01]
    source, results = str(bag.write()), []
    monkeypatch.setattr(
        gpu.Device, "run", lambda self, name, *rest: launched.append(name) or run(self, name, *rest)
    )
    for name in ("cpu", "cuda"):
        world, poses = str(tmp_path / f"{name}.npz"), str(tmp_path / f"{name}.tum")
        assert main(["map", source, "--out", world, "--resolution", "0.06", "--backend", name]) == 0
        flags = [
            "--map",
            world,
            "--start",
            " ".join(map(str, start)),
            "--out",
            poses,
            "--backend",
            name,
        ]
        assert main(["localize", source, *flags]) == 0
        assert capsys.readouterr().out.count(f"backend: {name}\n") == 2
        results.append((read_occupancy(tmp_path / f"{name}.npz"), np.loadtxt(poses)))
    assert min(launched.count("settle"), launched.count("spatial_sums")) >= 12
    assert_same_evidence(results[1][0], results[0][0])
    assert_allclose(results[1][1], results[0][1], rtol=0, atol=1e-5)


def assert_refused(choose, cause):
    backend, line = choose("auto")
    assert backend is choose("cpu")[0] and line.startswith("backend: cpu, since") and cause in line
    with pytest.raises(InputError, match=f"cuda backend cannot be used: .*{cause}"):
        choose("cuda")


def test_what_is_missing_is_named(monkeypatch):
    def no_library(name):
        raise OSError(name)

    monkeypatch.setattr(ctypes, "CDLL", no_library)
    assert_refused(choose_backend, "no NVIDIA GPU with a driver")
    assert "no NVIDIA GPU" in cuda_speed.table(cuda_speed.measure(quick=True))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert_refused(choose_sums, "CuPy is not installed")


@pytest.mark.parametrize(
    ("choose", "kernel"),
    [
        (choose_sums, "spatial_sums"),
        *((choose_backend, name) for name in ("mark_returns", "walk", "sharpen", "flip")),
    ],
)
def test_a_gpu_that_computes_wrongly_is_not_used(monkeypatch, choose, kernel):
    run = gpu.Device.run
    monkeypatch.setattr(gpu, "load_cupy", lambda: cuda_host)
    monkeypatch.setattr(
        gpu.Device, "run", lambda self, name, *rest: name == kernel or run(self, name, *rest)
    )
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
