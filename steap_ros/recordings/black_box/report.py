"""What a replay has shown, in words and as JSON."""

from typing import Any

import numpy as np

from steap_ros.recordings.black_box.account import Account
from steap_ros.recordings.black_box.journal import OutcomeEntry
from steap_ros.recordings.black_box.replay import Replay

OPEN_LOOP = (
    "A replay is open loop: the robot moves as it was recorded, whatever is commanded this time, "
    "so the two can end differently."
)


def describe_outcomes(replay: Replay) -> list[str]:
    """A line for the recorded outcome, and one for the replayed one."""
    if outcome := replay.outcome:
        replayed = _describe(outcome, replay)
    elif progress := replay.graph.planner.progress():
        why = f": {progress.waiting_for}" if progress.waiting_for else ""
        replayed = f"(no outcome): the goal is still {progress.phase.value} when the box ends{why}"
    else:
        replayed = "(no outcome): the box does not hold the goal"
    return [f"Recorded {_describe(replay.failure, replay)}", f"Replayed {replayed}"]


def summarize(replay: Replay) -> dict[str, Any]:
    """The content of replay.json. Times are in seconds since the box's start."""
    return {
        "open_loop": True,
        "start": replay.start,
        "goal_time_s": round(replay.goal.time - replay.start, 3) if replay.goal else None,
        "estimate_difference_m": _estimate_difference(replay),
        "recorded": _summarize_account(replay, replay.recorded, replay.failure),
        "replayed": _summarize_account(replay, replay.replayed, replay.outcome),
    }


def _describe(outcome: OutcomeEntry, replay: Replay) -> str:
    return f"({outcome.reason.value}) at {outcome.time - replay.start:.1f} s: {outcome.message}"


def _summarize_account(
    replay: Replay, account: Account, outcome: OutcomeEntry | None
) -> dict[str, Any]:
    return {
        "reason": outcome.reason.value if outcome else None,
        "message": outcome.message if outcome else None,
        "time_s": round(outcome.time - replay.start, 3) if outcome else None,
        "events": [[round(note.time - replay.start, 3), note.text] for note in account.notes],
    }


def _estimate_difference(replay: Replay) -> float | None:
    """The largest distance between the two estimates of the base's position."""
    if not (replay.recorded.estimates and replay.replayed.estimates):
        return None
    recorded = np.array(replay.recorded.estimates)
    replayed = np.array(replay.replayed.estimates)
    replayed = replayed[(replayed[:, 0] >= recorded[0, 0]) & (replayed[:, 0] <= recorded[-1, 0])]
    offsets = [
        replayed[:, axis] - np.interp(replayed[:, 0], recorded[:, 0], recorded[:, axis])
        for axis in (1, 2)
    ]
    return float(np.hypot(*offsets).max()) if len(replayed) else None
