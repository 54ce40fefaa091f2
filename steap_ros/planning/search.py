"""A batch plan that is made beside the loop."""

import time

from steap_ros.arrays import FloatArray
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.planning import batch
from steap_ros.planning.executors import Executor
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize


class Search:
    """Takes what `batch.plan` takes."""

    def __init__(
        self,
        executor: Executor,
        robot: Robot,
        world: Map,
        start: FloatArray,
        goal: FloatArray | Goal,
        settings: PlannerSettings,
        size: GraphSize,
        sigma: float,
    ) -> None:
        self.milliseconds = 0.0

        def plan() -> batch.Plan:
            began = time.perf_counter()
            try:
                return batch.plan(robot, world, start, goal, settings, size, sigma)
            finally:
                self.milliseconds = 1000 * (time.perf_counter() - began)

        start = start.copy()
        self._job = executor.submit(plan)

    def is_done(self, within: float = 0.0) -> bool:
        """Wait for at most `within` seconds."""
        return self._job.is_done(within)

    def result(self) -> batch.Plan:
        """Raises what `batch.plan` raised."""
        return self._job.result()

    def cancel(self) -> None:
        """A search that has begun runs to its end, unheeded."""
        self._job.cancel()
