"""The CUDA backends of mapping and localization against the CPU's.

Their kernels run on the host, and also on a GPU where there is one. Every test that can use a GPU
is in this file.
"""

import numpy as np
import pytest
from cupy.cuda import nvrtc
from numpy.testing import assert_allclose, assert_array_equal

from helpers import bags
from stand_ins import cuda_host
from steap_ros import InputError, gpu
from steap_ros.benchmarks.speed import cuda_speed
from steap_ros.benchmarks.speed.mapping_speed import camera_pose, render_depth_image
from steap_ros.cli.main import main
from steap_ros.geometry import se3
from steap_ros.localization.backend import IcpBackend
from steap_ros.localization.backend_selection import choose_icp_backend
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

IMAGE_SHAPE = (60, 80)
INTRINSICS = (65.0, 66.0, 39.5, 29.0)
# Each box is its lowest and its highest corner.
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


def noisy_reading(kind, boxes, T_map_camera, rng):
    """A "depth" image or its plain "rays", with noise, invalid pixels and lost returns."""
    exact = render_depth_image(boxes, T_map_camera, IMAGE_SHAPE, INTRINSICS)
    noise = rng.normal(0, rng.choice([0.002, 0.02]), IMAGE_SHAPE)
    depth = 1 / np.abs(1 / exact + noise)
    depth[depth > 6] = np.inf
    depth.flat[rng.integers(0, depth.size, 90)] = [0, np.nan, np.inf] * 30
    depth[20:30, 10:25] = np.inf
    rays = Rays.from_depth(depth, INTRINSICS)
    return rays if kind == "depth" else rays.select(slice(None))


def assert_same_evidence(on_device, on_cpu):
    assert_array_equal(on_device.backend.read(on_device.log_odds), on_cpu.log_odds)
    assert_array_equal(on_device.backend.read(on_device.offsets), on_cpu.offsets)


@pytest.mark.parametrize("module", [cuda_mapping, cuda_sums])
def test_nvrtc_compiles_every_kernel_without_a_warning(module):
    gpu.load_nvrtc()
    source = module.source()
    names = cuda_host.kernel_names(source)
    assert names
    supported = [arch for arch in nvrtc.getSupportedArchs() if arch >= 60]
    for architecture in (min(supported), max(supported)):
        program = nvrtc.createProgram(source, "kernels.cu", [], [])
        try:
            nvrtc.compileProgram(program, [*gpu.NVRTC_OPTIONS, f"-arch=sm_{architecture}"])
        finally:
            assert nvrtc.getProgramLog(program) == ""
        code = nvrtc.getCUBIN(program)
        assert all(f".text.{name}\0".encode() in code for name in names)


@pytest.mark.parametrize(("kind", "layers"), [("depth", 17), ("rays", 17), ("depth", 1)])
def test_evidence_and_fields_match_the_cpu(backend, kind, layers, rng, tmp_path):
    grid = Grid((0.2, -1.9, 0.06), 0.2, 0.08, (49, 38, layers))
    on_cpu = OccupancyGrid(grid)
    on_device = OccupancyGrid(grid)
    on_device.move_to(backend)
    expected = IncrementalMap(on_cpu)
    found = IncrementalMap(on_device)
    # The box is removed part way. Some views start outside the grid, and one misses it.
    for step in range(24):
        position = rng.uniform([-0.3, -0.3, 0.5], [0.9, 0.3, 0.9])
        yaw = rng.uniform(-0.3, 0.3)
        if step == 5:
            T_map_camera = camera_pose([-9, 0, 1], 0, 3)
        else:
            T_map_camera = camera_pose(position, rng.uniform(0, 0.3), yaw)
        rays = noisy_reading(kind, [*ROOM, BOX] if step < 10 else ROOM, T_map_camera, rng)
        robot_spheres = np.array([[*position[:2], 0.2, 0.3]])
        expected.mark_dirty(on_cpu.fuse_without_robot(rays, T_map_camera, robot_spheres))
        found.mark_dirty(on_device.fuse_without_robot(rays, T_map_camera, robot_spheres))
        assert_same_evidence(on_device, on_cpu)
        if step % 4 == 1:
            assert found.update() == expected.update()
            assert_array_equal(found.world.obstacle_values, expected.world.obstacle_values)
            assert_array_equal(found.world.surface_values, expected.world.surface_values)
    assert on_device.occupied.sum() > 50
    assert 0.05 < on_device.unknown.mean() < 0.9
    assert_array_equal(on_device.to_map().surface_values, on_cpu.to_map().surface_values)
    save_occupancy(tmp_path / "map.npz", on_device)
    assert_same_evidence(on_device, read_occupancy(tmp_path / "map.npz"))


def test_rays_along_the_axes_and_readings_without_rays(backend):
    grid = Grid.from_bounds([-1, -1, -1], [1, 1, 1], 0.25)
    on_cpu = OccupancyGrid(grid)
    on_device = OccupancyGrid(grid)
    on_device.move_to(backend)
    along_axes = np.vstack([np.eye(3), -0.5 * np.eye(3), np.full(3, 0.75)])
    for points in (along_axes, np.empty((0, 3))):
        for x in (0, 1, -1.5):
            for occupancy in (on_cpu, on_device):
                occupancy.fuse(Rays.from_points(points), se3.from_rpy([x, 0, 0], [0, 0, 0]))
    assert on_cpu.occupied.any()
    assert_same_evidence(on_device, on_cpu)


def test_the_transform_and_its_update_match_the_cpu(backend, rng):
    for _ in range(60):
        shape = rng.integers(1, [40, 40, rng.choice([2, 20])])
        limit = rng.uniform(0.06, 2)
        solid = rng.random(shape) < rng.choice([0, 0.002, 0.3, 1])
        untruncated = backend.signed_distance(backend.upload(solid), 0.1, np.inf)
        assert_array_equal(backend.read(untruncated), signed_distance(solid, 0.1))

        values = backend.signed_distance(backend.upload(solid), 0.1, limit)
        low = rng.integers(0, shape)
        region = Region.from_bounds(low, low + rng.integers(1, 8, 3), shape)
        solid[region.slices] = rng.random(region.shape) < rng.choice([0, 0.5, 1])
        backend.update_field(values, region, backend.upload(solid[region.slices]), 0.1, limit)
        assert_array_equal(backend.read(values), signed_distance(solid, 0.1, limit))


@pytest.mark.parametrize("layers", [1, 9])
def test_the_icp_sums_match_the_cpu(cupy, layers, rng):
    grid = Grid((-1.0, -1.5, -0.4), 0.3, 0.1, (25, 22, layers))
    on_cpu = IcpBackend()
    on_device = cuda_sums.CudaIcpBackend(cupy)
    for count in (0, 1, 777, 3000):  # Each has a new map, and many of the points lie outside it.
        occupied = rng.random(grid.shape) < 0.03
        field = Map.from_cells(grid, occupied, np.zeros(grid.shape, bool)).surfaces
        points = rng.uniform(-1.5, 1.5, (count, 3))
        variances = rng.uniform(1e-4, 1e-2, count)
        origin, planar_pose, position, angles = rng.normal(0, 0.3, (4, 3))
        # The device holds no field yet, or another one.
        on_device.field_changed(field, [Region((0, 0, 0), (2, 2, 1))])
        planar_arguments = (origin, points, variances, planar_pose)
        spatial_arguments = (points, variances, se3.from_rpy(position, angles))
        for device_sums, cpu_sums, arguments in (
            (on_device.planar_sums, on_cpu.planar_sums, planar_arguments),
            (on_device.spatial_sums, on_cpu.spatial_sums, spatial_arguments),
        ):
            found = device_sums(field, *arguments, 0.05)
            expected = cpu_sums(field, *arguments, 0.05)
            assert_allclose(found, expected, rtol=1e-9, atol=1e-10 * np.abs(expected).max())
            region = Region((3, 5, 0), (20, 12, layers // 2 + 1))
            field.values[region.slices] += 0.05
            on_device.field_changed(field, [region])


def test_the_map_stays_on_the_device(rng):
    occupancy = OccupancyGrid(Grid.from_bounds([-15, -15, 0], [15, 15, 1.5], 0.2))
    occupancy.move_to(cuda_mapping.CudaBackend(cuda_host))
    incremental = IncrementalMap(occupancy)
    sums = cuda_sums.CudaIcpBackend(cuda_host)
    T_map_camera = camera_pose([0, 0, 0.7], 0.1, 0)
    rays = noisy_reading("depth", ROOM, T_map_camera, rng)
    arguments = incremental.world.surfaces, np.ones((10, 3)), np.ones(10), T_map_camera, 0.1
    before = sums.spatial_sums(*arguments)

    cuda_host.bytes_copied.update(to_device=0, to_host=0)
    incremental.mark_dirty(occupancy.fuse(rays, T_map_camera))
    assert cuda_host.bytes_copied == {"to_device": 2 * rays.depth.nbytes, "to_host": 0}
    sums.field_changed(incremental.world.surfaces, incremental.update())
    assert (sums.spatial_sums(*arguments) != before).any()
    assert max(cuda_host.bytes_copied.values()) < incremental.world.surface_values.nbytes / 2


@pytest.mark.parametrize("choose", [choose_backend, choose_icp_backend])
def test_a_gpu_is_used_unless_the_cpu_is_asked_for(cupy, choose):
    for choice, expected in (("auto", "cuda"), ("cuda", "cuda"), ("cpu", "cpu")):
        backend, line = choose(choice)
        assert line == f"backend: {expected}"
        assert type(backend).__name__.startswith("Cuda") == (expected == "cuda")


def test_the_benchmark_times_both_backends(cupy):
    result = cuda_speed.measure(quick=True, grid=Grid.from_bounds([0, 0, 0], [8, 6, 1.5], 0.25))
    assert result["difference_m"] == 0
    assert min(result["cuda"].values()) > 0
    assert all(job in cuda_speed.table(result) for job in result["cpu"])


def write_bag(path, sensor, T_base_sensor):
    """Record twelve readings of the "laser" or the "camera"."""
    bag = bags.BagWriter(path)
    bag.tf(0, "base_link", sensor, T_base_sensor, "/tf_static")
    for t in np.arange(12) * 0.02:
        T_odom_base = bags.base_pose(t)
        T_odom_sensor = T_odom_base @ T_base_sensor
        bag.tf(t, "odom", "base_link", T_odom_base)
        if sensor == "camera":
            bag.depth(t, sensor, bags.depth_image(T_odom_sensor).astype("<u2"), "16UC1")
        else:
            bag.scan("/scan", t, sensor, T_odom_sensor)
    return str(bag.write())


@pytest.mark.parametrize("sensor", ["laser", "camera"])
def test_the_commands_give_the_cpus_map_and_poses(cupy, sensor, tmp_path, monkeypatch, capsys):
    if sensor == "camera":
        T_base_sensor = bags.OPTICAL
        start = [*T_base_sensor[:3, 3], *se3.quaternion(T_base_sensor)]
    else:
        T_base_sensor = se3.from_rpy([0.2, 0.1, 0.3], [0, 0, 1])
        start = [0.03, 0.02, 0.01]
    bag = write_bag(tmp_path / "bag", sensor, T_base_sensor)
    launched = []
    run = gpu.Device.launch

    def record_and_run(device, name, *arguments):
        launched.append(name)
        run(device, name, *arguments)

    monkeypatch.setattr(gpu.Device, "launch", record_and_run)
    maps = {}
    poses = {}
    for name in ("cpu", "cuda"):
        map_file = tmp_path / f"{name}.npz"
        pose_file = tmp_path / f"{name}.tum"
        common = [bag, "--backend", name]
        assert main(["map", *common, "--out", str(map_file), "--resolution", "0.06"]) == 0
        inputs = ["--map", str(map_file), "--start", " ".join(map(str, start))]
        assert main(["localize", *common, *inputs, "--out", str(pose_file)]) == 0
        assert capsys.readouterr().out.count(f"backend: {name}\n") == 2
        maps[name] = read_occupancy(map_file)
        poses[name] = np.loadtxt(pose_file)
    assert launched.count("apply_marks") >= 12
    assert launched.count("spatial_sums") >= 12
    assert_same_evidence(maps["cuda"], maps["cpu"])
    assert_allclose(poses["cuda"], poses["cpu"], rtol=0, atol=1e-5)
