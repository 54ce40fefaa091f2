"""A loaded map under readings of a world that has changed."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.support import box, scenario, world
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.settings import Settings
from steap_ros.simulation.sensors import make_reading
from steap_ros.simulation.simulator import Simulator

ROOM = [0, 0, 9, 6]
ROBOT_POSE = np.array([2.0, 3.0, 0.0])
DOOR = box(4.5, 3, 0.1, 1.6) | {"name": "door"}
PARTITION = [box(4.5, 1.1, 0.1, 2.2), box(4.5, 4.9, 0.1, 2.2), DOOR]


class Watcher:
    """A simulated robot that stands still, and adds its readings to a live map."""

    def __init__(self, folder, boxes=(), events=(), robot="planar2", n_cam=0.005, **mapper):
        place = {"base": ROBOT_POSE.tolist()}
        self.scenario = scenario(
            folder,
            robot=robot,
            world={"room": ROOM, "boxes": list(boxes)},
            start=place,
            goal=place,
            events=list(events),
            noise={"n_cam": n_cam},
        )
        self.loaded = self.scenario.known_map()
        self.simulator = Simulator(self.scenario, 0)
        self.live = LiveMap(self.scenario.robot, Settings(mapper=mapper))
        self.live.load(self.loaded)
        self.changed_regions = 0
        self.localization_age = 0.0  # seconds

    def watch(self, until, pose_error=lambda: np.zeros(3), sigma=(0.005, 0.005, 0.002)):
        """Run up to a time, with an estimate that is off by `pose_error` and claims `sigma`."""
        simulator = self.simulator
        live = self.live
        while simulator.time < until:
            simulator.tick()
            live.odometry.add(simulator.time, np.zeros(3))
            live.joints.add(simulator.time, simulator.joints)
            for sensor in filter(simulator.has_reading, self.scenario.sensors):
                covariance = np.diag(sigma) ** 2
                live.mark_localized(simulator.time - self.localization_age, covariance)
                live.set_estimate(simulator.time, ROBOT_POSE + pose_error(), covariance)
                reading = simulator.read(sensor)
                robot = self.scenario.robot
                changed = live.add_reading(simulator.time, reading.sensor, reading.rays(), robot)
                self.changed_regions += len(changed)

    def distance(self, x, y, z=0.3):
        return self.live.world.distance([[x, y, z]])[0]

    def is_as_loaded(self):
        world = self.live.world
        same_obstacles = np.array_equal(world.obstacle_values, self.loaded.obstacle_values)
        same_surfaces = np.array_equal(world.surface_values, self.loaded.surface_values)
        return same_obstacles and same_surfaces


def walker_at(x, y):
    return {"name": "walker", "center": [x, y, 0.9], "radius": 0.25, "height": 1.8}


def test_a_box_appears_at_once_and_clears_against_open_space(tmp_path):
    events = [
        {"at": 0.5, "box": box(4, 3, 0.5, 0.8) | {"name": "crate"}},
        {"at": 1.5, "remove": "crate"},
    ]
    watcher = Watcher(tmp_path, events=events)
    watcher.watch(0.6)
    assert watcher.distance(3.25, 3) == pytest.approx(0.5, abs=0.06)
    assert watcher.loaded.distance([[3.25, 3, 0]]) > 2
    assert np.array_equal(watcher.live.world.surface_values, watcher.loaded.surface_values)
    watcher.watch(1.4)
    assert len(watcher.live.sightings.standing) > 10
    assert not len(watcher.live.sightings.moving)
    watcher.watch(1.9)
    assert watcher.is_as_loaded()
    assert not len(watcher.live.sightings.standing)


@pytest.mark.parametrize("n_cam", [0.002, 0.02, 0.5])
@pytest.mark.parametrize("robot", ["planar2", "vector"])
def test_noise_and_pose_errors_never_smear_the_map(tmp_path, rng, robot, n_cam):
    sigma = (0.04, 0.04, 0.015)
    table = box(3.8, 1.8, 0.6, 0.6, 0.7)
    watcher = Watcher(tmp_path, [*PARTITION, table], robot=robot, n_cam=n_cam, erase="any")
    watcher.watch(2, lambda: np.clip(rng.normal(0, 1, 3), -2, 2) * sigma, sigma)
    assert watcher.changed_regions == 0
    assert watcher.is_as_loaded()


@pytest.mark.parametrize(("match_stamp", "is_seen"), [(1.0, True), (-5.0, False)])
def test_a_late_reading_is_as_sure_as_the_pose_at_its_stamp(tmp_path, match_stamp, is_seen):
    """The robot has become unsure of its pose since, but a crate beside a post is still no post."""
    crate = {"at": 0, "box": box(3.2, 3.35, 0.3, 0.3)}
    watcher = Watcher(tmp_path, boxes=[box(3.2, 2.9, 0.06, 0.06)], events=[crate])
    simulator, live = watcher.simulator, watcher.live
    [laser] = watcher.scenario.sensors
    for stamp in (0.9, 1.0, 1.1, 1.6):
        simulator.tick()
        live.odometry.add(stamp, np.zeros(3))
        live.joints.add(stamp, simulator.joints)
    live.mark_localized(match_stamp, 0.01**2 * np.eye(3))
    live.set_estimate(1.6, ROBOT_POSE, 0.12**2 * np.eye(3))
    reading = simulator.read(laser)
    live.add_reading(1.1, reading.sensor, reading.rays(), watcher.scenario.robot)
    assert (watcher.distance(3.0, 3.35) < 0.1) == is_seen


def test_a_walker_is_tracked_and_leaves_no_trail(tmp_path):
    events = [
        {"at": 0, "cylinder": walker_at(4.5, 0.5)},
        {"at": 1, "move": "walker", "to": [4.5, 4.1], "speed": 1.2},
    ]
    watcher = Watcher(tmp_path, events=events)
    watcher.watch(3)
    expected = np.array([[4.35, 2.9, 0, 1.2, 0.35]])  # position, velocity and radius
    assert watcher.live.sightings.moving == pytest.approx(expected, abs=0.15)
    assert watcher.is_as_loaded()
    watcher.watch(5)  # Now the walker stands.
    assert not len(watcher.live.sightings.moving)
    assert watcher.distance(4.3, 4.0) < 0.05
    assert watcher.distance(4.5, 3) > 0.5


def test_a_camera_adds_what_the_laser_passes_over(tmp_path):
    events = [{"at": 0, "box": box(4.6, 3, 0.5, 0.5, height=0.22)}]
    watcher = Watcher(tmp_path, [box(8, 1, 0.5, 0.5, 0.5)], events, robot="vector", n_cam=0.002)
    watcher.watch(1)
    assert watcher.distance(4.6, 3, 0.1) < 0.03
    assert watcher.distance(4.6, 3, 0.7) == pytest.approx(0.47, abs=0.06)


@pytest.mark.parametrize(
    ("erase", "was_seen", "opens"),
    [("seen", True, True), ("seen", False, False), ("any", False, True), ("never", True, False)],
)
def test_a_mapped_door_opens_but_a_drawn_line_stays(tmp_path, erase, was_seen, opens):
    events = [{"at": 0.5 if was_seen else 0.0, "remove": "door"}]
    watcher = Watcher(tmp_path, PARTITION, events, erase=erase)
    watcher.watch(1.8)
    if opens:
        assert 0.6 < watcher.distance(4.5, 3) < 0.8
    else:
        assert watcher.distance(4.5, 2.5) < 0
        assert watcher.distance(4.5, 3) < 0
    assert watcher.distance(4.5, 2.1) < 0
    assert watcher.loaded.distance([[4.5, 3, 0]]) < 0


def test_someone_who_walks_along_a_drawn_line_does_not_erase_it(tmp_path):
    events = [
        {"at": 0, "remove": "door"},
        {"at": 0.5, "cylinder": walker_at(4.7, 2.5)},
        {"at": 2.5, "remove": "walker"},
        {"at": 1, "move": "walker", "to": [4.7, 3.5], "speed": 1},
    ]
    watcher = Watcher(tmp_path, PARTITION, events)
    watcher.watch(4)
    assert max(watcher.distance(4.5, y) for y in np.arange(2.4, 3.7, 0.1)) < 0


def test_a_barrier_stays_while_someone_walks_along_it(tmp_path):
    events = [
        {"at": 0, "box": box(4.5, 3, 0.1, 2.5)},
        {"at": 0, "cylinder": walker_at(4.0, 0.5)},
        {"at": 0.5, "move": "walker", "to": [4.0, 5.5], "speed": 1.2},
    ]
    watcher = Watcher(tmp_path, events=events)
    for until in np.arange(0.5, 4.5, 0.1):
        watcher.watch(until)
        assert max(watcher.distance(4.45, y) for y in (2.0, 3.0, 4.0)) < 0.1, until


def test_nothing_is_erased_while_the_localizer_is_lost(tmp_path):
    watcher = Watcher(tmp_path, PARTITION, [{"at": 0.5, "remove": "door"}])
    watcher.watch(0.5)
    watcher.localization_age = 1.0
    watcher.watch(2)
    assert watcher.is_as_loaded()


def test_a_wall_that_stops_returning_is_not_erased(tmp_path):
    watcher = Watcher(tmp_path, PARTITION)
    watcher.watch(0.5)
    read = watcher.simulator.read
    watcher.simulator.read = lambda sensor: make_reading(
        sensor, 0.0, np.where(abs(np.arange(360) - 180) < 30, np.inf, read(sensor).values)
    )
    watcher.watch(2)
    assert watcher.is_as_loaded()


def resampled(loaded, shift):
    """The same planar map on a grid whose origin is lower by `shift` metres."""
    x, y, _ = loaded.grid.origin
    grid = replace(loaded.grid, origin=(x - shift, y - shift, 0.0))
    centres = grid.cell_centres(np.indices(grid.shape).reshape(3, -1).T)
    occupied = (loaded.distance(centres) < 0).reshape(grid.shape)
    return Map.from_cells(grid, occupied, np.zeros_like(occupied))


def test_the_next_version_of_a_map_keeps_a_new_box_and_an_open_door(tmp_path):
    events = [{"at": 0.2, "box": box(3, 1.2, 0.4, 0.4)}, {"at": 0.5, "remove": "door"}]
    watcher = Watcher(tmp_path, PARTITION, events)
    watcher.watch(2.5)
    version = resampled(watcher.loaded, 0.037)
    assert version.distance([[4.5, 3, 0]]) < 0 < version.distance([[2.9, 1.4, 0]]) - 0.5
    watcher.live.load_version(version)
    assert watcher.distance(2.9, 1.4) < 0.05
    assert watcher.distance(4.5, 3) > 0.5
    assert max(watcher.distance(4.5, 2.15), watcher.distance(4.5, 3.85)) < 0

    # On another floor, there may be a wall in the place of that door.
    other_floor = world(room=[0, 0, 5.5, 4.5], boxes=[DOOR]).to_map(1.0)
    watcher.live.load_version(other_floor)
    assert watcher.distance(4.5, 3) < 0
