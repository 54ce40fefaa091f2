"""planar2 drives down a hall under the four cores, on a virtual clock, while a test lets things go wrong."""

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
GOAL_X = 12.0
UNDER_WAY = 3.5  # seconds. By then the base is at full speed, and has most of its way before it.
_SHARP = 2.7  # m/s^2. No plan slows down like that.


class FaultRig(FullRun):
    def __init__(self, folder, seed=0, settings=None, **changes):
        content = {
            "world": HALL,
            "start": {"base": [1.5, 3.5, 0]},
            "goal": {"base": [GOAL_X, 3.5, 0], "joints": {"joint1": 0.8, "joint2": -1.2}},
            "noise": {"n_dyn": 0.02, "n_cam": 0.005},
            "events": [{"at": 1e9, "box": box(0, 0, 0.5, 0.5)}],
        }
        self.scenario = scenario(folder, **content | changes)
        self.clock_offset = 0.0
        self.is_clock_paused = False
        self.commands = []  # one for each tick
        self.words = {name: set() for name in wiring.CORES}  # each status that a core has had
        super().__init__(self.scenario, self.scenario.known_map(), Settings(**settings or {}), seed)

    @property
    def pose(self):
        return self.simulator.referee.T_map_base.copy()

    def set_clock(self):
        clock, stamp = self.graph.clock, self.simulator.time + self.clock_offset
        clock.steady_time = self.simulator.time
        if not self.is_clock_paused:
            clock.time = stamp
        return stamp

    def tick(self):
        super().tick()
        self.commands.append(self.simulator.command.copy())
        for name in wiring.CORES:
            if (
                name != wiring.PLANNER or len(self.commands) % 5 == 0
            ):  # The planner steps no more often.
                self.words[name].add(getattr(self.graph, name).status().message)

    def run_for(self, seconds):
        """The (N, d) commands of that time."""
        first = len(self.commands)
        for _ in range(round(seconds / TICK)):
            self.tick()
        return np.array(self.commands[first:])

    def get_under_way(self):
        last = self.run_for(UNDER_WAY)[-1]
        assert last[0] > 1 and np.abs(last[3:]).max() > 0.02 and self.pose[0] < 5
        for words in self.words.values():
            words.clear()
        for log in self.graph.logs.values():
            log.entries.clear()
        return self

    def said(self, name):
        """A core's statuses and log lines since the robot got under way."""
        return "\n".join(
            [*sorted(self.words[name]), *(entry.text for entry in self.graph.logs[name].entries)]
        )

    def impair(self, topic, subscriber=None, **how):
        self.graph.queue.impairments.append(Impairment(topic, subscriber, **how))

    def silence(self, topic, subscriber=None):
        self.impair(topic, subscriber, loss=1.0)

    def mend_links(self):
        self.graph.queue.impairments.clear()

    def put_box(self, x, y):
        thing = self.scenario.timeline.things[0]
        thing.path, thing.since = np.array([[0, x, y]]), 0.0

    def remove_box(self):
        self.scenario.timeline.things[0].since = math.inf

    def arrives(self):
        """Finish the goal. Returns whether the referee saw the robot arrive."""
        return self.record().verdict.outcome.reason is Reason.ARRIVED

    def arrives_at_a_new_goal(self):
        wanted = np.append(self.pose + np.array([0.8, 0.2, 0]), self.simulator.joints)
        self.task = self.graph.planner.go_to(Goal(wanted[:3]))
        while not self.task.outcome:
            self.tick()
        return (
            self.simulator.referee.rule(self.task.outcome, wanted).outcome.reason is Reason.ARRIVED
        )


def braking_begins(commands):
    """Seconds into (N, d) commands at which the base first slows sharply for 0.1 s; infinity if it never does."""
    speeds, span = np.abs(commands[:, :2]).max(axis=1), round(0.1 / TICK)
    slows = (speeds[:-span] - speeds[span:] > _SHARP * span * TICK) & (
        np.diff(speeds)[: 1 - span] < 0
    )
    return TICK * np.argmax(slows) if slows.any() else math.inf
