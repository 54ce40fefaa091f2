"""The test rig: a simulated planar2 that drives up and down a room under the real nodes."""

import itertools
import math
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import yaml

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.nodes.standalone.distribution import local_discovery
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.simulation.scenario import load_scenario

RECOVERY_TIMEOUT = 60  # s for all nodes to be at work again after a fault
_STARTUP_TIMEOUT = 120  # s

_ROOM_LENGTH = 16.0  # m
_NEAR_END = 2  # m. The robot drives along x, between this and the far end.
_FAR_END = _ROOM_LENGTH - 2  # m
_BOX_SIZE = 0.5  # m, the side of the box that can be dropped
_MIN_FAULT_SPEED = 1.0  # m/s. Faults are injected above it.
_MAX_DRIVES = 3  # in which the robot may reach that speed
# No plan slows down this hard for this long, so it is taken for braking.
_BRAKING_DECELERATION = 2.7  # m/s^2
_BRAKING_WINDOW = 0.08  # s
_MIN_GOAL_DISTANCE = 0.5  # m. A stop that is nearer to the goal does not count.
_SAMPLE_PERIOD = 0.05  # s between samples of the planned trajectory

# The content of a scenario file. Its one event is never due: `Rig.drop_box` places that box.
ROOM = {
    "robot": "planar2",
    "world": {
        "room": [0, 0, _ROOM_LENGTH, 7],
        "boxes": [
            {"center": [x, y, 0.5], "size": [0.6, 0.6, 1]}
            for x, y in ((5, 1), (8, 6), (11, 1.3), (14, 6.2))
        ],
    },
    "start": {"base": [_NEAR_END, 3.5, 0]},
    "goal": {"base": [_FAR_END, 3.5, 0]},
    "noise": {"n_dyn": 0.02, "n_cam": 0.005, "flaws": "typical"},
    "events": [{"at": 1e9, "box": {"center": [0, 0, 0.5], "size": [_BOX_SIZE, _BOX_SIZE, 1]}}],
}
_rig_numbers = itertools.count()


def prepare_ros() -> None:
    """Make steap_msgs importable, and keep ROS on this machine unless the user says otherwise.

    Simulated commands must not reach a real robot on the network.
    """
    os.environ.update(local_discovery())
    ensure_interfaces()


def distances_to_box(
    spheres: FloatArray, centre: FloatArray, size: FloatArray | float
) -> FloatArray:
    """The (N,) distances in the floor plane from (N, 4) spheres to an axis-aligned box.

    A sphere is x, y, z and radius. A distance is negative where the two overlap.
    """
    outside = np.maximum(np.abs(spheres[:, :2] - centre) - size / 2, 0)
    return np.linalg.norm(outside, axis=1) - spheres[:, 3]


class Rig:
    """Gives the simulated robot its goals, and measures how it stops.

    `injector` is the node that simulates the robot, and the caller must close it. The caller also
    starts the nodes under test, with `launch_arguments`.
    """

    def __init__(self, folder: Path) -> None:
        prepare_ros()
        from steap_ros.nodes.sim.fault_injector import FaultInjector  # It imports steap_msgs.

        room_file = folder / "room.yaml"
        room_file.write_text(yaml.safe_dump(ROOM))
        namespace = f"bench{os.getpid()}_{next(_rig_numbers)}"
        self.launch_arguments = [
            "robot",
            "robot:=planar2",
            f"map:={room_file}",
            f"namespace:={namespace}",
            "use_sim_time:=true",
        ]
        self.injector = FaultInjector(namespace, load_scenario(room_file))
        self._rng = np.random.default_rng(5)
        self._box = self.injector.scenario.timeline.solids[0]
        self._goal_x = _FAR_END

    def sleep(self, seconds: float) -> None:
        """Let time pass on the wall clock, while the simulation goes on."""
        self.injector.wait(lambda: False, seconds)

    def wait_for_nodes(self, read_log: Callable[[], str]) -> None:
        """Wait until all nodes are at work, or raise a `TaskError` with the end of their log."""
        if not self.injector.wait(self.injector.is_ready_for_goals, _STARTUP_TIMEOUT):
            message = f"the graph is not up: {self.injector.statuses}\n{read_log()[-3000:]}"
            raise TaskError(Reason.NOT_READY, message)

    def start_driving(self, min_distance: float = 5.0) -> bool:
        """Head for an end of the room, and turn round if that is nearer than `min_distance` metres.

        Returns True once the base and the arm are well under way, or False if they never are.
        A drive from the middle of the room may stay too slow. One from end to end then follows.
        """
        for _ in range(_MAX_DRIVES):
            if self._get_up_to_speed(min_distance):
                return True
            outcome = self.injector.outcome
            if outcome is None or outcome.reason is not Reason.ARRIVED:
                break
        return False

    def _get_up_to_speed(self, min_distance: float) -> bool:
        probe = self.injector
        x = self._T_map_base[0]
        if abs(self._goal_x - x) < min_distance:
            self._goal_x = _NEAR_END if x > _ROOM_LENGTH / 2 else _FAR_END
        if not probe.go_to(self._random_goal(self._goal_x)):
            return False

        def is_fast_or_has_ended() -> bool:
            return bool(probe.outcome or np.abs(probe.command[:2]).max() > _MIN_FAULT_SPEED)

        while probe.wait(is_fast_or_has_ended, 30):
            # The random delay lets faults meet every phase of the nodes' cycles.
            self.sleep(self._rng.uniform(0, 0.1))
            if is_fast_or_has_ended():
                return not probe.outcome
        return False

    def drive_to_nearby_goal(self, distance: float) -> bool:
        """Drive `distance` metres towards the middle. Returns whether the robot truly arrived."""
        probe = self.injector
        x = self._T_map_base[0]
        if probe.go_to(self._random_goal(x + math.copysign(distance, _ROOM_LENGTH / 2 - x))):
            probe.wait(lambda: probe.outcome, 60)
        return probe.outcome is not None and probe.outcome.reason is Reason.ARRIVED

    def measure_stop(self, inject: Callable[[], object]) -> Row:
        """Inject a fault, and wait for a command of zeros.

        The row's times are from the fault, in seconds on the wall clock. Only a stop short of the
        goal counts, since the robot would stop there anyway.
        """
        probe = self.injector
        start_position = self._T_map_base[:2].copy()
        del probe.base_commands[:-1]
        del probe.sent_scans[:-1]

        def is_stopped() -> bool:
            _, base_speed = probe.base_commands[-1]
            return not (probe.command.any() or base_speed)

        injected_at = time.monotonic()
        inject()
        stopped = probe.wait(is_stopped, 10)
        times, speeds = np.array(probe.base_commands).T
        is_short_of_goal = bool(abs(self._T_map_base[0] - self._goal_x) > _MIN_GOAL_DISTANCE)
        return {
            "stopped": stopped and is_short_of_goal,
            "speed": float(speeds[0]),
            "braking_s": _braking_onset(times, speeds) - injected_at,
            "zeros_s": time.monotonic() - injected_at,
            "distance_m": math.dist(start_position, self._T_map_base[:2]),
        }

    def drop_box(self, seconds: float, gap: float) -> FloatArray:
        """Put the box where the base plans to be in `seconds`, and return its (2,) position.

        If `gap` is not zero, put it in that direction instead, `gap` metres from the robot's body.
        """
        probe = self.injector
        probe.wait(lambda: probe.trajectory, 10)
        planned = self._planned_configurations()
        position = planned[min(round(seconds / _SAMPLE_PERIOD), len(planned) - 1), :2]
        if gap:
            base_position = planned[0, :2]
            direction = (position - base_position) / math.dist(position, base_position)
            spheres = probe.scenario.robot.spheres_in_map(planned[0])
            foremost = spheres[np.argmax(spheres[:, :2] @ direction + spheres[:, 3])]
            half_diagonal = _BOX_SIZE / math.sqrt(2)
            position = foremost[:2] + direction * (foremost[3] + gap + half_diagonal)
        self._box.path = np.array([[0, *position]])
        self._box.since = 0.0
        return position

    def remove_box(self) -> None:
        self._box.since = math.inf

    def avoids_box(self, position: FloatArray) -> bool:
        """Whether there is a trajectory, and the robot's spheres on it keep out of the box."""
        robot = self.injector.scenario.robot
        configurations = self._planned_configurations()[::2]
        spheres = np.array(
            [robot.spheres_in_map(configuration) for configuration in configurations]
        )
        distances = distances_to_box(spheres.reshape(-1, 4), position, _BOX_SIZE)
        return bool(len(distances) and distances.min() > 0)

    def take_violations(self) -> Row:
        """The contact and the false claims of success since the last call, which are then reset."""
        referee = self.injector.simulator.referee
        row = {"contact": referee.contact, "false_successes": self.injector.false_successes}
        referee.contact = None
        self.injector.false_successes = 0
        return row

    @property
    def _T_map_base(self) -> FloatArray:
        """The base's true x, y and yaw."""
        return self.injector.simulator.referee.T_map_base

    def _planned_configurations(self) -> FloatArray:
        """(N, dof) samples of the planner's last trajectory, in the true map frame."""
        trajectory = self.injector.trajectory
        if trajectory is None:
            return np.empty((0, self.injector.scenario.robot.dof))
        T_odom_base = self.injector.simulator.odometry.T_odom_base
        T_map_odom = se2.compose(self._T_map_base, se2.inverse(T_odom_base))
        in_map = trajectory.transformed(T_map_odom)
        times = np.arange(in_map.times[0], in_map.times[-1], _SAMPLE_PERIOD)
        return in_map.at(times)[:, : in_map.dof]

    def _random_goal(self, x: float) -> FloatArray:
        """A configuration at `x`, with a random y, yaw and two joint positions."""
        return np.array([x, *self._rng.uniform([3.2, -0.3, -0.6, -0.6], [3.8, 0.3, 0.6, 0.6])])


def _braking_onset(times: FloatArray, speeds: FloatArray) -> float:
    """The time of the first command that brakes, or that of the last command if none does."""
    speed_lost = speeds - np.interp(times + _BRAKING_WINDOW, times, speeds)
    window_brakes = speed_lost > _BRAKING_DECELERATION * _BRAKING_WINDOW
    # A window may begin before the braking does, so the very next command must be slower too.
    step_brakes = -np.diff(speeds) > _BRAKING_DECELERATION * np.minimum(np.diff(times), 0.02) / 2
    onsets = np.flatnonzero(window_brakes[:-1] & step_brakes)
    return float(times[onsets[0] + 1] if len(onsets) else times[-1])
