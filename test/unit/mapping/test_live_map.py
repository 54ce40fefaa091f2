"""A loaded map under readings of a world that has changed."""

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from helpers.support import box, scenario, world
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.mapping.live.overlay import Overlay
from steap_ros.settings import Settings
from steap_ros.simulation.sensors import Reading
from steap_ros.simulation.simulator import Simulator

ROOM, HERE = [0, 0, 9, 6], np.array([2.0, 3.0, 0.0])
DOOR = box(4.5, 3, 0.1, 1.6) | {"name": "door"}
PARTITION = [box(4.5, 1.1, 0.1, 2.2), box(4.5, 4.9, 0.1, 2.2), DOOR]


class Watcher:
    """A robot that stands and looks. Its pose is off by `error`, and it says so."""

    def __init__(self, folder, boxes=(), events=(), robot="planar2", n_cam=0.005, **mapper):
        place = {"base": HERE.tolist()}
        changes = {"start": place, "goal": place, "events": list(events), "noise": {"n_cam": n_cam}}
        self.task = scenario(
            folder, robot=robot, world={"room": ROOM, "boxes": list(boxes)}, **changes
        )
        self.loaded, self.simulator = self.task.known_map(), Simulator(self.task, 0)
        self.live = LiveMap(self.task.robot, Settings(mapper=mapper))
        self.live.load(self.loaded)
        self.changes, self.lost_for = 0, 0.0

    def watch(self, until, error=lambda: np.zeros(3), sigma=(0.005, 0.005, 0.002)):
        simulator, live = self.simulator, self.live
        while simulator.time < until:
            simulator.tick()
            live.odometry.add(simulator.time, np.zeros(3))
            live.joints.add(simulator.time, simulator.joints)
            for sensor in filter(simulator.has_reading, self.task.sensors):
                live.add_pose(simulator.time - self.lost_for)
                live.set_estimate(simulator.time, HERE + error(), np.diag(sigma) ** 2)
                self.changes += len(
                    live.add(simulator.time, sensor.frame, simulator.read(sensor).rays())
                )

    def distance(self, x, y, z=0.3):
        return self.live.world.distance([[x, y, z]])[0]

    def is_as_loaded(self):
        pairs = (
            (self.live.world.obstacle_values, self.loaded.obstacle_values),
            (self.live.world.surface_values, self.loaded.surface_values),
        )
        return all(np.array_equal(*pair) for pair in pairs)


def test_a_box_appears_at_once_and_clears_against_open_space(tmp_path):
    events = [
        {"at": 0.5, "box": box(4, 3, 0.5, 0.8) | {"name": "crate"}},
        {"at": 1.5, "remove": "crate"},
    ]
    watcher = Watcher(tmp_path, events=events)
    watcher.watch(0.6)
    assert (
        watcher.distance(3.25, 3) == pytest.approx(0.5, abs=0.06)
        and watcher.loaded.distance([[3.25, 3, 0]]) > 2
    )
    assert np.array_equal(watcher.live.world.surface_values, watcher.loaded.surface_values)
    watcher.watch(1.4)
    assert len(watcher.live.sightings.standing) > 10 and not len(watcher.live.sightings.moving)
    watcher.watch(1.9)
    assert watcher.is_as_loaded() and not len(watcher.live.sightings.standing)


@pytest.mark.parametrize("n_cam", [0.002, 0.02, 0.5])
@pytest.mark.parametrize("robot", ["planar2", "vector"])
def test_noise_and_pose_errors_never_smear_the_map(tmp_path, rng, robot, n_cam):
    sigma, table = (0.04, 0.04, 0.015), box(3.8, 1.8, 0.6, 0.6, 0.7)
    watcher = Watcher(tmp_path, [*PARTITION, table], robot=robot, n_cam=n_cam, erase="any")
    watcher.watch(2, lambda: np.clip(rng.normal(0, 1, 3), -2, 2) * sigma, sigma)
    assert watcher.changes == 0 and watcher.is_as_loaded()


def test_a_walker_is_tracked_and_leaves_no_trail(tmp_path):
    walker = {"name": "walker", "center": [4.5, 0.5, 0.9], "radius": 0.25, "height": 1.8}
    watcher = Watcher(
        tmp_path,
        events=[
            {"at": 0, "cylinder": walker},
            {"at": 1, "move": "walker", "to": [4.5, 4.1], "speed": 1.2},
        ],
    )
    watcher.watch(3)
    assert watcher.live.sightings.moving == pytest.approx(
        np.array([[4.35, 2.9, 0, 1.2, 0.35]]), abs=0.15
    )
    assert watcher.is_as_loaded()
    watcher.watch(5)  # Now they stand.
    assert not len(watcher.live.sightings.moving) and watcher.distance(
        4.3, 4.0
    ) < 0.05 < 0.5 < watcher.distance(4.5, 3)


def test_a_camera_adds_what_the_laser_passes_over(tmp_path):
    low = [{"at": 0, "box": box(4.6, 3, 0.5, 0.5, 0.22)}]
    watcher = Watcher(tmp_path, [box(8, 1, 0.5, 0.5, 0.5)], low, robot="vector", n_cam=0.002)
    watcher.watch(1)
    assert watcher.distance(4.6, 3, 0.1) < 0.03 and watcher.distance(4.6, 3, 0.7) == pytest.approx(
        0.47, abs=0.06
    )


@pytest.mark.parametrize(
    ("erase", "was_seen", "opens"),
    [("seen", True, True), ("seen", False, False), ("any", False, True), ("never", True, False)],
)
def test_a_mapped_door_opens_but_a_drawn_line_stays(tmp_path, erase, was_seen, opens):
    watcher = Watcher(tmp_path, PARTITION, [{"at": 0.5 * was_seen, "remove": "door"}], erase=erase)
    watcher.watch(1.8)
    assert (
        0.6 < watcher.distance(4.5, 3) < 0.8
        if opens
        else watcher.distance(4.5, 2.5) < 0 > watcher.distance(4.5, 3)
    )
    assert watcher.distance(4.5, 2.1) < 0 and watcher.loaded.distance([[4.5, 3, 0]]) < 0


def test_someone_who_walks_along_a_drawn_line_does_not_erase_it(tmp_path):
    walker = {"name": "walker", "center": [4.7, 2.5, 0.9], "radius": 0.25, "height": 1.8}
    events = [
        {"at": 0, "remove": "door"},
        {"at": 0.5, "cylinder": walker},
        {"at": 2.5, "remove": "walker"},
    ]
    watcher = Watcher(
        tmp_path, PARTITION, [*events, {"at": 1, "move": "walker", "to": [4.7, 3.5], "speed": 1}]
    )
    watcher.watch(4)
    assert max(watcher.distance(4.5, y) for y in np.arange(2.4, 3.7, 0.1)) < 0


def test_a_barrier_stays_while_someone_walks_along_it(tmp_path):
    walker = {"name": "walker", "center": [4.0, 0.5, 0.9], "radius": 0.25, "height": 1.8}
    events = [{"at": 0, "box": box(4.5, 3, 0.1, 2.5)}, {"at": 0, "cylinder": walker}]
    watcher = Watcher(
        tmp_path, events=[*events, {"at": 0.5, "move": "walker", "to": [4.0, 5.5], "speed": 1.2}]
    )
    for until in np.arange(0.5, 4.5, 0.1):
        watcher.watch(until)
        assert max(watcher.distance(4.45, y) for y in (2.0, 3.0, 4.0)) < 0.1, until


def test_nothing_is_erased_while_the_localizer_is_lost(tmp_path):
    watcher = Watcher(tmp_path, PARTITION, [{"at": 0.5, "remove": "door"}])
    watcher.watch(0.5)
    watcher.lost_for = 1.0
    watcher.watch(2)
    assert watcher.is_as_loaded()


def test_a_wall_that_stops_returning_is_not_erased(tmp_path):
    watcher = Watcher(tmp_path, PARTITION)
    watcher.watch(0.5)
    read = watcher.simulator.read
    watcher.simulator.read = lambda sensor: Reading(
        sensor, np.where(abs(np.arange(360) - 180) < 30, np.inf, read(sensor).values)
    )
    watcher.watch(2)
    assert watcher.is_as_loaded()


@pytest.mark.parametrize("height", [2.5, 0.5])
def test_an_overlay_equals_a_whole_transform_within_its_reach(rng, height):
    loaded = world(room=[0, 0, 5, 4], boxes=[box(1, 1, 0.5, 0.5, height)]).to_map(1.0)
    overlay, grid, reach, tops = Overlay(loaded, 0.6), loaded.grid, 0.6, np.empty((0, 3))
    for _ in range(4):
        before = overlay.world.obstacle_values.copy()
        tops = np.vstack([tops[::2], rng.uniform([0, 0, 0.1], [5, 4, 0.9], (3, 3))])
        for changed in overlay.put(tops):
            before[changed.slices] = overlay.world.obstacle_values[changed.slices]
        free = np.ones(grid.shape, dtype=bool)
        for i, j, k in np.floor(grid.to_cells(tops)).astype(int):
            free[i, j, : k + 1] = False
        expected = np.minimum(
            (distance_transform_edt(free) - 0.5) * grid.resolution, loaded.obstacle_values
        )
        assert (
            np.abs(np.minimum(before, reach - 0.01) - np.minimum(expected, reach - 0.01)).max()
            < 1e-5
        )
