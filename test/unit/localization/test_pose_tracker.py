"""Following a base from reading to reading, and finding it again when it is lost."""

import numpy as np
import pytest

from helpers.sensor_rig import ROOM, SensorRig
from helpers.support import world
from steap_ros.errors import TaskError
from steap_ros.geometry import se2, se3
from steap_ros.localization.localizer import Localizer
from steap_ros.localization.pose_tracker import PoseTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT
from steap_ros.settings import LocalizerSettings

T_ODOM_BASE = np.array([20.0, -4, 1])


def test_the_localizer_says_what_it_waits_for(rng):
    rig = SensorRig(ROOM, [5, 3, 0])
    localizer = Localizer(rig.model, LocalizerSettings(search=False))
    rays = rig.rays(0.005, rng)

    def assert_waits_for(missing):
        with pytest.raises(TaskError, match=missing):
            localizer.localize(1.0, "laser", rays)

    assert_waits_for("the map")
    localizer.world = rig.map
    assert_waits_for("odometry")
    localizer.odometry.add(1.0, np.array([40.0, -7, 2]))
    assert_waits_for("joint state")
    localizer.joints.add(1.0, np.zeros(2))
    assert_waits_for("initial pose")
    localizer.set_initial_pose(np.array([5.2, 3, 0.1]))
    assert np.abs(localizer.localize(1.0, "laser", rays).T_map_base - rig.pose).max() < 0.02


class KidnappedRobot:
    """A tracker, and a laser that is carried to poses without its odometry noticing."""

    def __init__(self, scene, rng):
        self.tracker = PoseTracker(LocalizerSettings())
        self.stamp = 0.0
        self.map = SensorRig(scene, [5, 3, 0]).map
        self._scene = scene
        self._rng = rng

    def scan_at(self, pose, readings=1):
        """Take readings at a pose. Returns what each one gave: a pose, or an error's text."""
        rig = SensorRig(self._scene, pose)
        results = []
        for _ in range(readings):
            self.stamp += 0.2
            rays = rig.rays(0.002, self._rng)
            try:
                alignment = self.tracker.update(
                    self.map, self.stamp, rays, rig.T_base_sensor, T_ODOM_BASE
                )
                results.append(alignment.T_map_base)
            except TaskError as error:
                results.append(str(error))
        return results


def is_at(result, pose):
    if isinstance(result, str):
        return False
    return np.abs(se2.between(result, np.array(pose, float))).max() < 0.03


def test_it_finds_itself_and_again_when_it_is_carried_away(rng):
    robot = KidnappedRobot(ROOM, rng)
    assert is_at(robot.scan_at([2, 2, 2.5])[0], [2, 2, 2.5])
    assert robot.tracker.is_globally_localized
    results = robot.scan_at([6.5, 2.5, -1], 12)
    assert "does not fit" in results[0]
    assert is_at(results[-1], [6.5, 2.5, -1])
    assert all(isinstance(result, str) or is_at(result, [6.5, 2.5, -1]) for result in results)


def test_the_pose_does_not_jump_to_a_good_fit_far_from_the_odometry(rng):
    robot = KidnappedRobot(ROOM, rng)
    assert is_at(robot.scan_at([2, 2, 2.5])[0], [2, 2, 2.5])
    robot.stamp += 600  # It has grown unsure enough to look that far.
    assert "only far from where the robot should be" in robot.scan_at([3.6, 2.3, 2.5])[0]


def test_a_symmetric_room_is_ambiguous_until_an_initial_pose_is_given(rng):
    robot = KidnappedRobot(world(room=[0, 0, 9, 6]), rng)
    assert all("ambiguous" in result for result in robot.scan_at([2, 2, 0.5], 15))
    robot.tracker.suggest_pose(robot.stamp, np.array([4.0, 3, 0]), T_ODOM_BASE)
    assert "ambiguous" in robot.scan_at([2, 2, 0.5])[0]
    robot.tracker.set_initial_pose(np.array([2.1, 2, 0.4]))
    assert is_at(robot.scan_at([2, 2, 0.5])[0], [2, 2, 0.5])


def test_no_search_overrules_an_initial_pose_or_finds_a_place_on_the_wrong_map(rng):
    robot = KidnappedRobot(ROOM, rng)
    robot.tracker.set_initial_pose(np.array([7, 2, 1.0]))
    assert all("does not fit" in result for result in robot.scan_at([2, 2, 2.5], 10))
    in_another_room = KidnappedRobot(world(room=[0, 0, 7, 4.5]), rng)
    in_another_room.map = robot.map
    assert "no place on the map fits" in in_another_room.scan_at([2, 2, 0])[0]


def track_between_walls(occupied, room_size, poses, rng, tracker=None):
    """The position errors of a half-circle laser with exact odometry, along the `poses`.

    The real room is a bare rectangle, and its map is made of the `occupied` cells.
    """
    grid = Grid((-1.0, -1.0, MIN_OBSTACLE_HEIGHT), 0.0, 0.05, (*occupied.shape, 1))
    room_map = Map.from_cells(grid, occupied[..., None], np.zeros(grid.shape, bool))
    tracker = tracker or PoseTracker(LocalizerSettings())
    tracker.set_initial_pose(poses[0])
    T_base_sensor = se3.from_rpy([0, 0, 0.3], [0, 0, 0])
    angles = np.linspace(-np.pi / 2, np.pi / 2, 180)
    errors = []
    for n, pose in enumerate(poses):
        directions = np.column_stack([np.cos(angles + pose[2]), np.sin(angles + pose[2])])
        walls_ahead = np.where(directions > 0, room_size, 0)
        ranges = ((walls_ahead - pose[:2]) / directions).min(axis=1) + rng.normal(0, 0.005, 180)
        rays = Rays.from_scan(ranges, angles, 0.05, 8.0)
        tracker.update(room_map, 0.1 * n, rays, T_base_sensor, pose)
        errors.append(np.linalg.norm(tracker.T_map_base[:2] - pose[:2]))
    return errors


def test_it_learns_how_deep_real_walls_lie_inside_those_of_a_ros_map(rng):
    occupied = np.zeros((160, 120), bool)
    occupied[18:142, 18:102] = True
    occupied[21:139, 21:99] = False  # The walls begin 5 cm too soon.
    tracker = PoseTracker(LocalizerSettings())
    poses = np.tile([3.0, 1.7, 0.1], (150, 1))
    errors = track_between_walls(occupied, [6, 4], poses, rng, tracker)
    assert errors[0] > 0.04
    assert errors[-1] < 0.01
    occupied[20:140, 20:100] = False  # What it has learnt does not hold for another map.
    assert max(track_between_walls(occupied, [6, 4], poses[:5], rng, tracker)) < 0.01


@pytest.mark.parametrize("length", [30, 12])
def test_ragged_walls_do_not_hold_the_pose_back_in_a_corridor(length, rng):
    """The end of the shorter corridor comes into sight."""
    occupied = np.zeros((640, 60), bool)
    occupied[:, [19, 20, 37, 38]] = rng.random((640, 4)) < [0.7, 0.4, 0.4, 0.7]
    occupied[20 * length + 19 : 20 * length + 21, 19:39] = True
    poses = np.column_stack([2 + 0.06 * np.arange(150), np.full(150, 0.45), np.full(150, 0.02)])
    assert max(track_between_walls(occupied, [length, 0.9], poses, rng)) < 0.1
