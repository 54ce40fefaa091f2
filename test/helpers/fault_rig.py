"""The robot planar2 drives down a hall under the four cores, while a test injects faults."""

import math

import numpy as np

from helpers.support import box, scenario
from steap_ros.cores import wiring
from steap_ros.cores.in_process.message_queue import Impairment
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun
from steap_ros.simulation.simulator import TICK

HALL = {
    "room": [0, 0, 14, 7],
    "boxes": [box(x, y, 0.6, 0.6) for x, y in ((4, 0.8), (7, 6), (10, 0.8), (13, 6.2))],
}
GOAL_X = 12.0  # metres
# After this time the base is at full speed, and still has most of its way before it.
_TIME_TO_FULL_SPEED = 3.5  # seconds
# m/s^2. The braking ramp has 2.8, give or take 0.4 of feedback. No plan in the hall comes near it.
_BRAKING_DECELERATION = 2.3
_TICKS_PER_PLANNER_STEP = 5


class FaultRig(FullRun):
    """A closed-loop run on a virtual clock. `changes` replace entries of the default scenario."""

    def __init__(self, folder, seed=0, settings=None, **changes):
        content = {
            "world": HALL,
            "start": {"base": [1.5, 3.5, 0]},
            "goal": {"base": [GOAL_X, 3.5, 0], "joints": {"joint1": 0.8, "joint2": -1.2}},
            "noise": {"n_dyn": 0.02, "n_cam": 0.005},
            "events": [{"at": 1e9, "box": box(0, 0, 0.5, 0.5)}],  # the box of `put_box`
        }
        self.scenario = scenario(folder, **content | changes)
        self.clock_offset = 0.0  # seconds that are added to the ROS clock
        self.is_clock_paused = False
        self.commands = []  # one for each tick
        self._statuses = {name: set() for name in wiring.CORES}  # all that each core has had
        # The faults are timed for a robot that sets off at full speed, which folding would delay.
        sections = dict(settings or {})
        sections["planner"] = {"tuck": False} | sections.get("planner", {})
        super().__init__(self.scenario, self.scenario.known_map(), Settings(**sections), seed)

    @property
    def pose(self):
        """The base's true pose (x, y, yaw)."""
        return self.simulator.referee.T_map_base.copy()

    def set_clock(self):
        clock = self.graph.clock
        stamp = self.simulator.time + self.clock_offset
        clock.steady_time = self.simulator.time
        if not self.is_clock_paused:
            clock.time = stamp
        return stamp

    def tick(self):
        super().tick()
        self.commands.append(self.simulator.command.copy())
        for name in wiring.CORES:
            if name != wiring.PLANNER or len(self.commands) % _TICKS_PER_PLANNER_STEP == 0:
                self._statuses[name].add(getattr(self.graph, name).status().message)

    def run_for(self, seconds):
        """Run on, and return the (N, d) commands of that time."""
        first = len(self.commands)
        for _ in range(round(seconds / TICK)):
            self.tick()
        return np.array(self.commands[first:])

    def get_under_way(self):
        """Run until both the base and the arm are moving, and clear the logs. Returns the rig."""
        command = self.run_for(_TIME_TO_FULL_SPEED)[-1]
        assert command[0] > 1
        assert np.abs(command[3:]).max() > 0.02
        assert self.pose[0] < 5
        for statuses in self._statuses.values():
            statuses.clear()
        for log in self.graph.logs.values():
            log.entries.clear()
        return self

    def output_of(self, name):
        """A core's statuses and log lines since the robot got under way, as one text."""
        log_lines = [entry.text for entry in self.graph.logs[name].entries]
        return "\n".join([*sorted(self._statuses[name]), *log_lines])

    def impair(self, topic, subscriber=None, **impairment):
        """Add an `Impairment` to a topic, for one subscriber or for all."""
        self.graph.queue.impairments.append(Impairment(topic, subscriber, **impairment))

    def silence(self, topic, subscriber=None):
        """Drop all messages of a topic, for one subscriber or for all."""
        self.impair(topic, subscriber, loss=1.0)

    def clear_impairments(self):
        self.graph.queue.impairments.clear()

    def put_box(self, x, y):
        """Place a box that is not on the map, or move it if it is there already."""
        obstacle = self.scenario.timeline.solids[0]
        obstacle.path = np.array([[0, x, y]])
        obstacle.since = 0.0

    def remove_box(self):
        self.scenario.timeline.solids[0].since = math.inf

    def arrives(self):
        """Finish the goal, and return whether the robot truly arrived."""
        return self.run_to_end().verdict.outcome.reason is Reason.ARRIVED

    def arrives_at_a_new_goal(self):
        """Drive to a goal nearby, and return whether the robot truly arrived."""
        target = np.append(self.pose + np.array([0.8, 0.2, 0]), self.simulator.joints)
        self.task = self.graph.planner.go_to(Goal(target[:3]))
        while not self.task.outcome:
            self.tick()
        verdict = self.simulator.referee.evaluate(self.task.outcome, target)
        return verdict.outcome.reason is Reason.ARRIVED


def time_to_braking(commands):
    """Seconds into (N, d) commands at which the base first brakes for 0.1 s, or infinity."""
    speeds = np.abs(commands[:, :2]).max(axis=1)
    window = round(0.1 / TICK)
    slows_sharply = speeds[:-window] - speeds[window:] > _BRAKING_DECELERATION * window * TICK
    slows_at_once = np.diff(speeds)[: 1 - window] < 0
    is_braking = slows_sharply & slows_at_once
    return TICK * np.argmax(is_braking) if is_braking.any() else math.inf
