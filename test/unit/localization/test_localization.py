from dataclasses import replace

import numpy as np
import pytest

from helpers.support import box, robot, world
from steap_ros.benchmarks.speed.mapping_speed import camera_pose, depth_image
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2, se3
from steap_ros.localization.camera_icp import align_camera
from steap_ros.localization.icp import align
from steap_ros.localization.localizer import Localizer
from steap_ros.localization.pose_tracker import PlanarTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import FLOOR, Grid
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings
from steap_ros.simulation import sensors
from steap_ros.simulation.mujoco_model import WORLD
from steap_ros.simulation.physics import Physics

ROOM = world(
    room=[0, 0, 9, 6],
    boxes=[box(4.5, 1, 1, 1), box(7, 4.5, 0.6, 1, yaw=0.5), box(2, 5, 1, 0.5, 0.9)],
)
ROUGH = np.diag([0.3, 0.3, 0.2]) ** 2


class Rig:
    """One sensor of a robot, standing in a world."""

    def __init__(self, scene, pose, name="planar2", kind="laser"):
        self.model, self.pose = robot(name), np.array(pose, dtype=float)
        self.sensor = next(
            sensor for sensor in self.model.description.sensors if sensor.kind == kind
        )
        self.physics = Physics(scene, self.model, np.append(pose, self.model.home[3:]))
        self.map = scene.to_map(self.model.height + 0.3)

    def rays(self, noise, rng):
        T_map_sensor = self.physics.T_map_link(self.sensor.frame)
        return sensors.read(self.physics, self.sensor, T_map_sensor, (WORLD,), noise, rng).rays()

    def align(self, rays, offset=(0, 0, 0), covariance=ROUGH):
        T_base_sensor = self.model.T_map_link(self.sensor.frame, self.model.home)
        found = align(
            self.map, rays, T_base_sensor, self.pose + offset, covariance, LocalizerSettings()
        )
        error = found.T_map_base - self.pose
        return np.append(error[:2], se2.wrap(error[2])), found.covariance


@pytest.mark.parametrize(
    ("name", "kind"), [("planar2", "laser"), ("vector", "laser"), ("vector", "depth")]
)
def test_it_converges_from_a_rough_guess(name, kind, rng):
    rig = Rig(ROOM, [5, 3, 0.6], name, kind)
    for angle in np.arange(8) * np.pi / 4:
        error, _ = rig.align(
            rig.rays(0.005, rng),
            [0.25 * np.cos(angle), 0.25 * np.sin(angle), rng.uniform(-0.2, 0.2)],
        )
        assert np.abs(error).max() < 0.02


@pytest.mark.parametrize("noise", [0.005, 0.02, 0.1])
def test_noise_gives_no_bias_and_the_covariance_is_honest(noise, rng):
    rig, sigma = Rig(ROOM, [1.5, 1.7, 2.0]), np.array([0.04, 0.04, 0.02])
    results = [
        rig.align(rig.rays(noise, rng), rng.normal(0, sigma), np.diag(sigma**2)) for _ in range(150)
    ]
    errors = np.array([error for error, _ in results])
    assert (np.abs(errors.mean(axis=0)) < 0.4 * errors.std(axis=0) + 5e-4).all()
    inside = np.mean(
        [error @ np.linalg.solve(covariance, error) < 7.81 for error, covariance in results]
    )
    assert inside > 0.88
    assert (np.median([c.diagonal() for _, c in results], axis=0) < 9 * errors.var(axis=0)).all()


@pytest.mark.parametrize("angle", [0.0, 0.05, 0.5, np.pi / 4])
def test_a_corridor_leaves_its_length_open_even_as_a_staircase_of_cells(angle, rng):
    along, across = (
        np.array([np.cos(angle), np.sin(angle), 0]),
        np.array([-np.sin(angle), np.cos(angle), 0]),
    )
    walls = [box(*(side * across[:2]).tolist(), 26, 0.3, yaw=angle) for side in (-1.3, 1.3)]
    rig = Rig(world(boxes=walls), [0, 0, 0.3])
    rig.map = Map.from_cells(
        rig.map.grid, rig.map.surface_values < 0, np.zeros(rig.map.grid.shape, bool)
    )
    error, covariance = rig.align(
        rig.rays(0.005, rng), 0.2 * along + 0.1 * across, np.diag([0.1, 0.1, 0.03]) ** 2
    )
    assert (
        along @ covariance @ along > 1
        and across @ np.linalg.solve(covariance, across) > 1 / 0.03**2
    )
    assert error @ along == pytest.approx(0.2, abs=0.03) and abs(error @ across) < 0.03


def test_people_do_not_drag_the_pose(rng):
    people = [
        {"center": [5 + np.cos(a), 3 + np.sin(a), 0.9], "radius": 0.25, "height": 1.8}
        for a in (0, 1, 2.5)
    ]
    rig = Rig(ROOM, [5, 3, 0])
    crowd = world(
        room=[0, 0, 9, 6], boxes=[box(4.5, 1, 1, 1), box(7, 4.5, 0.6, 1, yaw=0.5)], cylinders=people
    )
    rig.physics = Physics(crowd, rig.model, np.array([5, 3, 0, np.pi, 0]))
    assert np.abs(rig.align(rig.rays(0.005, rng), [0.05, -0.05, 0.02])[0]).max() < 0.02


def test_failures_are_named(rng):
    rig = Rig(ROOM, [5, 3, 0])
    with pytest.raises(TaskError, match="0 usable points") as caught:
        rig.align(Rays.from_scan(np.full(360, np.inf), np.linspace(-3, 3, 360), 0.1, 10))
    assert caught.value.reason is Reason.TOO_LITTLE_TO_SEE
    with pytest.raises(TaskError, match="does not fit") as caught:
        rig.align(rig.rays(0.005, rng), [-3, 0, 1.5])
    assert caught.value.reason is Reason.POOR_FIT


def test_the_localizer_says_what_it_waits_for(rng):
    rig = Rig(ROOM, [5, 3, 0])
    localizer, rays = Localizer(rig.model, LocalizerSettings(search=False)), rig.rays(0.005, rng)
    for missing, supply in (
        ("the map", lambda: setattr(localizer, "world", rig.map)),
        ("odometry", lambda: localizer.odometry.add(1.0, np.array([40.0, -7, 2]))),
        ("joint state", lambda: localizer.joints.add(1.0, np.zeros(2))),
        ("initial pose", lambda: localizer.set_pose(np.array([5.2, 3, 0.1]))),
    ):
        with pytest.raises(TaskError, match=missing):
            localizer.localize(1.0, "laser", rays)
        supply()
    assert np.abs(localizer.localize(1.0, "laser", rays).T_map_base - rig.pose).max() < 0.02


@pytest.mark.parametrize("noise", [0.001, 0.01])
@pytest.mark.parametrize("change", ["box appears", "box goes"])
def test_a_change_close_by_neither_drags_nor_loses_the_pose(change, noise, rng):
    """It takes over a quarter of the rays, and another box like it stands not far away."""
    rooms = [
        world(room=[0, 0, 9, 6], boxes=[box(4.5, 4, 1, 1.6), *more])
        for more in ([], [box(5.15, 2, 1, 1.6)])
    ]
    mapped, real = rooms if change == "box appears" else rooms[::-1]
    rig = Rig(real, [4, 2, 0])
    rig.map = Rig(mapped, [4, 2, 0]).map
    error, _ = rig.align(
        rig.rays(noise, rng), [0.03, -0.03, 0.01], np.diag([0.05, 0.05, 0.03]) ** 2
    )
    assert np.abs(error).max() < 0.03


def with_ranges(rays, share, change):
    """A `share` of the rays, spread all round, gets other ranges."""
    chosen = np.arange(len(rays.ranges)) % 20 < 20 * share
    return replace(
        rays, ranges=np.where(chosen, change(rays.ranges), rays.ranges).astype(rays.ranges.dtype)
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rays: rays.select(np.arange(len(rays.ranges)) % 60 == 0), "usable points"),
        (lambda rays: with_ranges(rays, 0.85, lambda ranges: 0.2 * ranges), "and 0% behind them"),
        (
            lambda rays: with_ranges(rays, 0.45, lambda ranges: ranges + 1.0),
            "55% of its points lie on surfaces",
        ),
    ],
    ids=["few returns", "nearly all hidden", "through walls"],
)
def test_a_reading_that_says_too_little_or_something_else_gives_no_pose(spoil, words, rng):
    rig = Rig(ROOM, [5, 3, 0.6])
    with pytest.raises(TaskError, match=words):
        rig.align(spoil(rig.rays(0.002, rng)), covariance=np.diag([0.03, 0.03, 0.01]) ** 2)


def test_a_camera_that_sees_only_a_level_surface_gives_no_pose(rng):
    platform = world(room=[-6, -6, 6, 6], boxes=[box(0, 0, 8, 8, 0.3)]).to_map(1.5)
    points = np.column_stack([rng.uniform(-1, 1, (2000, 2)), np.full(2000, -0.9)])
    with pytest.raises(TaskError, match="no upright surface"):
        align(
            platform,
            Rays.from_points(points),
            se3.from_rpy([0, 0, 1.2], [0, 0, 0]),
            np.zeros(3),
            ROUGH,
            LocalizerSettings(),
        )


class Execution:
    """A tracker, and a laser that is put at poses. Its odometry does not notice a jump."""

    def __init__(self, scene, rng):
        self.tracker, self.stamp, self._scene, self._rng = (
            PlanarTracker(LocalizerSettings()),
            0.0,
            scene,
            rng,
        )
        self.map, self._T_odom_base = Rig(scene, [5, 3, 0]).map, np.array([20.0, -4, 1])

    def stand(self, pose, readings=1):
        """What each reading gave: a pose, or an error's text."""
        rig, results = Rig(self._scene, pose), []
        mount = rig.model.T_map_link("laser", rig.model.home)
        for _ in range(readings):
            self.stamp += 0.2
            try:
                found = self.tracker.update(
                    self.map, self.stamp, rig.rays(0.002, self._rng), mount, self._T_odom_base
                )
                results.append(found.T_map_base)
            except TaskError as error:
                results.append(str(error))
        return results


def is_at(result, pose):
    return (
        not isinstance(result, str)
        and np.abs(se2.between(result, np.array(pose, float))).max() < 0.03
    )


def test_it_finds_itself_and_again_when_it_is_carried_away(rng):
    drive = Execution(ROOM, rng)
    assert is_at(drive.stand([2, 2, 2.5])[0], [2, 2, 2.5]) and drive.tracker.found_itself
    results = drive.stand([6.5, 2.5, -1], 12)
    assert "does not fit" in results[0] and is_at(results[-1], [6.5, 2.5, -1])
    assert all(isinstance(result, str) or is_at(result, [6.5, 2.5, -1]) for result in results)


def test_the_pose_does_not_leap_to_a_good_fit_far_from_the_odometry(rng):
    drive = Execution(ROOM, rng)
    assert is_at(drive.stand([2, 2, 2.5])[0], [2, 2, 2.5])
    drive.stamp += 600  # It has grown unsure enough to look that far.
    assert "only far from where the robot should be" in drive.stand([3.6, 2.3, 2.5])[0]


def test_a_symmetric_room_is_ambiguous_until_someone_says_which_half(rng):
    drive = Execution(world(room=[0, 0, 9, 6]), rng)
    assert all("ambiguous" in result for result in drive.stand([2, 2, 0.5], 15))
    drive.tracker.suggest(drive.stamp, np.array([4.0, 3, 0]), np.array([20.0, -4, 1]))
    assert "ambiguous" in drive.stand([2, 2, 0.5])[0]
    drive.tracker.set_pose(np.array([2.1, 2, 0.4]))
    assert is_at(drive.stand([2, 2, 0.5])[0], [2, 2, 0.5])


def test_no_search_overrules_an_initial_pose_or_finds_a_place_on_the_wrong_map(rng):
    drive = Execution(ROOM, rng)
    drive.tracker.set_pose(np.array([7, 2, 1.0]))
    assert all("does not fit" in result for result in drive.stand([2, 2, 2.5], 10))
    elsewhere = Execution(world(room=[0, 0, 7, 4.5]), rng)
    elsewhere.map = drive.map
    assert "no place on the map fits" in elsewhere.stand([2, 2, 0])[0]


def view(scene_map, T_map_camera, boxes):
    rays = Rays.from_depth(
        depth_image(boxes, T_map_camera, (120, 160), (130, 130, 80, 60)), (130, 130, 80, 60)
    )
    guess = (
        se3.from_rpy([0.04, -0.04, 0.03], [0, 0, 0])
        @ T_map_camera
        @ se3.from_rpy([0, 0, 0], [0.03, -0.04, 0.03])
    )
    return align_camera(scene_map, rays, guess, LocalizerSettings()), guess


def test_a_free_camera_knows_what_one_wall_leaves_open():
    wall, crate = [3, -4, -1, 3.5, 4, 4], [2.2, 0.2, -1, 3, 0.9, 0.8]
    T_map_camera = camera_pose([0.9, -0.3, 1.4], 0.15, 0.2)
    parts = [
        box(3.25, 0, 0.5, 8, 4),
        box(2.6, 0.55, 0.8, 0.7, 0.8),
        box(2.6, -0.7, 0.8, 0.6, 0.8),
        box(2, 1.5, 2, 0.2, 4),
    ]
    found, _ = view(
        world(boxes=parts).to_map(2.5),
        T_map_camera,
        [wall, crate, [2.2, -1, -1, 3, -0.4, 0.8], [1, 1.4, -1, 3, 1.6, 4]],
    )
    assert (
        np.abs(found.T_map_sensor - T_map_camera).max() < 0.01
        and found.covariance.diagonal().max() < 0.03**2
    )
    bare = world(boxes=[parts[0], box(0, 3.5, 0.3, 0.3, 0.8)]).to_map(2.5)
    found, guess = view(bare, T_map_camera, [wall])
    assert list(found.covariance.diagonal() > 1) == [False, True, True, True, False, False]
    assert np.abs(found.T_map_sensor[:3, 3] - [T_map_camera[0, 3], *guess[1:3, 3]]).max() < 0.01
    with pytest.raises(TaskError, match="does not fit"):
        view(bare, T_map_camera, [[1.8, -4, -1, 2, 4, 4]])


def track_between_walls(solid, size, poses, rng, tracker=None):
    """The errors of a half-circle laser, with exact odometry, in a bare rectangle that the `solid` cells stand for."""
    grid = Grid((-1.0, -1.0, FLOOR), 0.0, 0.05, (*solid.shape, 1))
    known = Map.from_cells(grid, solid[..., None], np.zeros(grid.shape, bool))
    tracker = tracker or PlanarTracker(LocalizerSettings())
    tracker.set_pose(poses[0])
    angles, errors = np.linspace(-np.pi / 2, np.pi / 2, 180), []
    for n, pose in enumerate(poses):
        directions = np.column_stack([np.cos(angles + pose[2]), np.sin(angles + pose[2])])
        ranges = ((np.where(directions > 0, size, 0) - pose[:2]) / directions).min(
            axis=1
        ) + rng.normal(0, 0.005, 180)
        tracker.update(
            known,
            0.1 * n,
            Rays.from_scan(ranges, angles, 0.05, 8.0),
            se3.from_rpy([0, 0, 0.3], [0] * 3),
            pose,
        )
        errors.append(np.linalg.norm(tracker.T_map_base[:2] - pose[:2]))
    return errors


def test_it_learns_how_far_real_walls_lie_within_a_ros_maps(rng):
    solid = np.zeros((160, 120), bool)
    solid[18:142, 18:102] = True
    solid[21:139, 21:99] = False  # The walls begin 5 cm too soon.
    tracker, poses = PlanarTracker(LocalizerSettings()), np.tile([3.0, 1.7, 0.1], (150, 1))
    errors = track_between_walls(solid, [6, 4], poses, rng, tracker)
    assert errors[0] > 0.04 and errors[-1] < 0.01
    solid[20:140, 20:100] = False  # What it has learnt does not hold for another map.
    assert max(track_between_walls(solid, [6, 4], poses[:5], rng, tracker)) < 0.01


@pytest.mark.parametrize("length", [30, 12])
def test_ragged_walls_do_not_hold_the_pose_back_in_a_corridor(length, rng):
    """The shorter one's end comes into sight."""
    solid = np.zeros((640, 60), bool)
    solid[:, [19, 20, 37, 38]] = rng.random((640, 4)) < [0.7, 0.4, 0.4, 0.7]
    solid[20 * length + 19 : 20 * length + 21, 19:39] = True
    poses = np.column_stack([2 + 0.06 * np.arange(150), np.full(150, 0.45), np.full(150, 0.02)])
    assert max(track_between_walls(solid, [length, 0.9], poses, rng)) < 0.1
