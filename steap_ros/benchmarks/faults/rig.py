"""A simulated planar2 that drives up and down a room under the real nodes, and what is measured on it."""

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
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.simulation.scenario import load_scenario

_LENGTH, _BOX = 16.0, 0.5  # of the room, and of the thing that appears, in metres
_FAST = 1.0  # Faults strike above this speed, in m/s.
_SHARP, _SPAN = (
    2.7,
    0.08,
)  # Slowing by so many m/s^2 for so many seconds is braking: no plan does that.
_SHORT = 0.5  # metres
_rigs = itertools.count()
ROOM = {
    "robot": "planar2",
    "world": {
        "room": [0, 0, _LENGTH, 7],
        "boxes": [
            {"center": [x, y, 0.5], "size": [0.6, 0.6, 1]}
            for x, y in ((5, 1), (8, 6), (11, 1.3), (14, 6.2))
        ],
    },
    "start": {"base": [2, 3.5, 0]},
    "goal": {"base": [_LENGTH - 2, 3.5, 0]},
    "noise": {"n_dyn": 0.02, "n_cam": 0.005},
    "events": [{"at": 1e9, "box": {"center": [0, 0, 0.5], "size": [_BOX, _BOX, 1]}}],
}


def start_ros() -> None:
    """Simulated commands must not reach a real robot on the network."""
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    ensure_interfaces()


class Rig:
    def __init__(self, folder: Path) -> None:
        start_ros()
        from steap_ros.nodes.sim.fault_injector import FaultInjector

        room, namespace = folder / "room.yaml", f"bench{os.getpid()}_{next(_rigs)}"
        room.write_text(yaml.safe_dump(ROOM))
        self.words = [
            "robot",
            "robot:=planar2",
            f"map:={room}",
            f"namespace:={namespace}",
            "use_sim_time:=true",
        ]
        self.probe, self._rng = (
            FaultInjector(namespace, load_scenario(room)),
            np.random.default_rng(5),
        )
        self._thing, self._end = self.probe.scenario.timeline.things[0], _LENGTH - 2

    def await_nodes(self, log: Callable[[], str]) -> None:
        if not self.probe.wait(self.probe.is_whole, 120):
            raise TaskError(
                Reason.NOT_READY, f"the graph is not up: {self.probe.statuses}\n{log()[-3000:]}"
            )

    def set_off(self, room_needed: float = 5.0) -> bool:
        """Head for an end of the room. Returns once base and arm are well under way, or False if they never are."""
        probe = self.probe
        if abs(self._end - probe.simulator.referee.T_map_base[0]) < room_needed:
            self._end = 2 if probe.simulator.referee.T_map_base[0] > _LENGTH / 2 else _LENGTH - 2
        if not probe.go_to(self._goal(self._end)):
            return False
        under_way = probe.wait(lambda: probe.outcome or np.abs(probe.command[:2]).max() > _FAST, 30)
        probe.wait(
            lambda: False, self._rng.uniform(0, 0.1)
        )  # so that faults meet every phase of the nodes' cycles
        return under_way and not probe.outcome

    def arrive(self, distance: float) -> bool:
        """Drive some metres towards the middle. Returns whether the referee saw the robot arrive."""
        probe, x = self.probe, self.probe.simulator.referee.T_map_base[0]
        if probe.go_to(self._goal(x + math.copysign(distance, _LENGTH / 2 - x))):
            probe.wait(lambda: probe.outcome, 60)
        return probe.outcome is not None and probe.outcome.reason is Reason.ARRIVED

    def watch_stop(self, strike: Callable[[], object]) -> Row:
        """Let a fault strike, and wait for zeros. The times are from the strike, in seconds on the wall clock.

        Only a stop short of the goal counts, since the robot would stop there anyway.
        """
        probe, place = self.probe, self.probe.simulator.referee.T_map_base[:2].copy()
        del probe.speeds[:-1], probe.scans[:-1]
        began = time.monotonic()
        strike()
        stopped = probe.wait(lambda: not (probe.command.any() or probe.speeds[-1][1]), 10)
        times, speeds = np.array(probe.speeds).T
        sharp = speeds - np.interp(times + _SPAN, times, speeds) > _SHARP * _SPAN
        braking = np.flatnonzero(
            sharp[:-1] & (-np.diff(speeds) > _SHARP * np.minimum(np.diff(times), 0.02) / 2)
        )
        first = times[braking[0] + 1 if len(braking) else -1]
        return {
            "stopped": stopped
            and bool(abs(probe.simulator.referee.T_map_base[0] - self._end) > _SHORT),
            "speed": float(speeds[0]),
            "braking_s": float(first - began),
            "zeros_s": time.monotonic() - began,
            "distance_m": math.dist(place, probe.simulator.referee.T_map_base[:2]),
        }

    def drop_box(self, seconds: float, ahead: float) -> FloatArray:
        """Put the box where the base will be in `seconds`, or that way `ahead` metres from the body. Says where."""
        probe, robot = self.probe, self.probe.scenario.robot
        probe.wait(lambda: probe.trajectory, 10)
        states = self.planned()
        place = states[min(round(seconds / 0.05), len(states) - 1), :2]
        if ahead:
            balls, way = (
                robot.balls(states[0]),
                (place - states[0, :2]) / math.dist(place, states[0, :2]),
            )
            front = balls[np.argmax(balls[:, :2] @ way + balls[:, 3])]
            place = front[:2] + way * (front[3] + ahead + _BOX / math.sqrt(2))
        self._thing.path, self._thing.since = np.array([[0, *place]]), 0.0
        return place

    def remove_box(self) -> None:
        self._thing.since = math.inf

    def planned(self) -> FloatArray:
        """(N, d) the planner's last trajectory in the true map frame, 20 configurations a second."""
        simulator, trajectory = self.probe.simulator, self.probe.trajectory
        if trajectory is None:
            return np.empty((0, self.probe.scenario.robot.dof))
        moved = trajectory.moved(
            se2.compose(simulator.referee.T_map_base, se2.inverse(simulator.odometry.T_odom_base))
        )
        return moved.at(np.arange(moved.times[0], moved.times[-1], 0.05))[:, : moved.dof]

    def misses_box(self, place: FloatArray) -> bool:
        """Whether there is a trajectory, and its spheres keep out of the box."""
        balls = np.array(
            [self.probe.scenario.robot.balls(state) for state in self.planned()[::2]]
        ).reshape(-1, 4)
        gaps = (
            np.linalg.norm(np.maximum(np.abs(balls[:, :2] - place) - _BOX / 2, 0), axis=1)
            - balls[:, 3]
        )
        return bool(len(gaps) and gaps.min() > 0)

    def verdict(self) -> Row:
        """What went wrong since the last one."""
        probe, referee = self.probe, self.probe.simulator.referee
        row = {"contact": referee.contact, "false_successes": probe.false_successes}
        referee.contact, probe.false_successes = None, 0
        return row

    def _goal(self, x: float) -> FloatArray:
        return np.array([x, *self._rng.uniform([3.2, -0.3, -0.6, -0.6], [3.8, 0.3, 0.6, 0.6])])
