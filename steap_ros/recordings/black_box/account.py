"""What the cores did during a box's window: once as it was recorded, and once in the replay."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.recordings.black_box import topics
from steap_ros.recordings.black_box.journal import OutcomeEntry, PhaseEntry, PlanEntry, read_entry


class Note(NamedTuple):
    """Something that happened, in words."""

    time: float
    text: str
    is_stop: bool


@dataclass
class Account:
    """Collects the cores' outputs. Each row of a table is a time in seconds, and then values."""

    estimates: list[tuple[float, ...]] = field(default_factory=list)  # x, y and yaw
    commands: list[tuple[float, ...]] = field(default_factory=list)  # as the hardware core's
    plans: dict[str, PlanEntry] = field(default_factory=dict)  # the last of each goal, by its id
    notes: list[Note] = field(default_factory=list)
    outcomes: dict[str, OutcomeEntry] = field(default_factory=dict)  # by the goal's id
    phase: PhaseEntry | None = None  # the newest
    _hold: str = ""

    def add(self, time: float, topic: str, message: Any) -> None:
        """Take a message on any topic. Most are of no interest."""
        if topic == wiring.ESTIMATE:
            self.estimates.append(_row(message.stamp, message.T_map_base))
        elif topic == topics.COMMAND:
            self.commands.append(_row(time, message))
        elif topic == wiring.HARDWARE_STATE and message.hold != self._hold:
            self._hold = message.hold
            if message.hold:
                self.notes.append(Note(time, f"the hardware node stops: {message.message}", True))
        elif topic == topics.PHASE:
            self._add_phase(time, read_entry(PhaseEntry, message))
        elif topic == topics.PLAN:
            plan = read_entry(PlanEntry, message)
            self.plans[plan.id] = plan
        elif topic == topics.OUTCOME:
            outcome = read_entry(OutcomeEntry, message)
            self.outcomes[outcome.id] = outcome
            self.notes.append(Note(outcome.time, f"the goal ends as {outcome.reason.value}", True))

    def _add_phase(self, time: float, entry: PhaseEntry) -> None:
        before = self.phase
        self.phase = entry
        is_same_phase = before and (before.id, before.phase) == (entry.id, entry.phase)
        if entry.waiting_for:
            self.notes.append(Note(time, f"waiting: {entry.waiting_for}", not is_same_phase))
        elif not is_same_phase:
            self.notes.append(Note(time, entry.phase.value, False))


def _row(time: float, values: FloatArray) -> tuple[float, ...]:
    return (time, *values.tolist())
