"""Searches end when they are cancelled or out of time, and survive a solver's failure."""

import heapq
import itertools
import threading
from concurrent.futures import CancelledError
from functools import partial

import numpy as np
import pytest

from helpers.support import box, robot, world
from steap_ros import interruption
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import small_matrices
from steap_ros.planning import batch
from steap_ros.planning.constraints.constraint import Constraint
from steap_ros.planning.executors import SimulatedExecutor, ThreadExecutor
from steap_ros.planning.search import Search
from steap_ros.planning.seeding import priority_queue
from steap_ros.planning.seeding.lattice import search_base
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

PLANAR2 = robot("planar2")
ROOM = world(room=[0, 0, 10, 6], boxes=[box(5, 3, 1, 1)]).to_map(1.0)
START, GOAL = np.array([2.0, 3, 0, 0, 0]), np.array([8.0, 3, 0, 0, 0])


class Hook(Constraint):
    """Allows everything. Its factor calls a function, within the optimizer."""

    def __init__(self, function):
        self.function = function

    def cost(self, context):
        return self.function

    def check(self, samples):
        return None

    def mask(self, path, times, padding):
        return np.ones(len(path), dtype=bool)


def plan(*extra, **settings):
    return batch.plan(
        PLANAR2, ROOM, START, GOAL, PlannerSettings(**settings), GraphSize(), 0.0, extra
    )


@pytest.mark.parametrize("closes", [False, True])
def test_a_cancelled_search_does_not_finish_its_iteration(closes):
    is_optimizing, may_go_on = threading.Event(), threading.Event()
    calls = []

    def pause(_):
        calls.append(1)
        is_optimizing.set()
        may_go_on.wait(600)

    executor = ThreadExecutor()
    search = Search(executor, partial(plan, Hook(pause)))
    assert is_optimizing.wait(600)
    executor.close() if closes else search.cancel()
    may_go_on.set()
    assert search.is_done(600)
    with pytest.raises(CancelledError):
        search.result()
    assert len(calls) == 1
    if not closes:
        assert executor.submit(plan).result().trajectory.length > 6


def test_the_lattice_search_is_interrupted_in_its_middle():
    clearance = Clearance(PLANAR2, ROOM)
    search = partial(search_base, clearance, START, GOAL, START[3:], True, np.empty((0, 2)))
    with interruption.watched(interruption.Watch(is_simulated=True)):
        with interruption.deadline(0.003), pytest.raises(interruption.OutOfTimeError):
            search()
        assert search() is not None


def test_only_a_real_search_runs_out_of_time_on_a_slow_machine(monkeypatch):
    monkeypatch.setattr(interruption, "monotonic", itertools.count().__next__)
    with pytest.raises(TaskError, match="time ran out after 10 s") as failure:
        plan(search_timeout=10)
    assert failure.value.reason is Reason.NO_PLAN
    simulated = SimulatedExecutor(lambda: 0.0)
    assert simulated.submit(partial(plan, search_timeout=10)).result().trajectory.length > 6


def test_a_simulated_search_runs_out_of_time_by_its_work():
    def toil(_):
        for _ in range(1000):
            interruption.checkpoint()

    job = SimulatedExecutor(lambda: 0.0).submit(partial(plan, Hook(toil), search_timeout=1))
    with pytest.raises(TaskError, match="time ran out"):
        job.result()


def test_a_solver_failure_costs_only_its_seed():
    def fail(calls, count, _):
        if next(calls) < count:
            raise np.linalg.LinAlgError("singular")

    assert plan(Hook(partial(fail, itertools.count(), 2))).trajectory.length > 6
    with pytest.raises(TaskError, match="the solver failed: singular"):
        plan(Hook(partial(fail, itertools.count(), np.inf)), tuck=False)


def test_a_singular_small_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        small_matrices.solve(np.ones((2, 2)), np.ones(2))


def test_the_queue_agrees_with_heapq(rng):
    reference = [(0.0, 7)]
    for number, queue in enumerate(priority_queue.slices(7, max_pushes=3)):
        assert priority_queue.pop(queue) == heapq.heappop(reference)
        for _ in range(3 if number < 200 else 0):
            entry = float(rng.integers(20)), int(rng.integers(50))
            priority_queue.push(queue, *entry)
            heapq.heappush(reference, entry)
    assert not reference
