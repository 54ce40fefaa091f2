"""A constraint that the planner has never seen takes effect through the interface alone."""

import numpy as np
import pytest

from helpers.support import robot, world
from steap_ros.collision.clearance import Clearance
from steap_ros.collision.validation import Fault
from steap_ros.errors import TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry.history import History
from steap_ros.mapping.grid import Region
from steap_ros.messages.goal import Goal
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.planning.constraints.constraint import Constraint
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.constraints.obstacles import ObstacleConstraint
from steap_ros.planning.seeding.placement import placements
from steap_ros.planning.seeding.seeds import seeds
from steap_ros.planning.steap import Steap
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

PLANAR2 = robot("planar2")
ROOM = world(room=[0, 0, 14, 8]).to_map(1.0)
START = np.array([2.0, 4, 0, 0, 0])
GOAL = np.array([12.0, 4, 0, 0, 0])
SETTINGS = PlannerSettings()


class KeepOut(Constraint):
    """The base's origin stays out of a disc, from some time on."""

    depends_on_world = True

    def __init__(self, centre, radius=0.8, since=-np.inf, has_cost=True):
        self.centre = centre
        self.radius = radius
        self.since = since
        self.has_cost = has_cost

    def gaps(self, path):
        return np.linalg.norm(path[:, :2] - self.centre, axis=1) - self.radius

    def cost(self, context):
        """That of a pillar in the same place."""
        if not self.has_cost:
            return None
        pillar = {"center": [*self.centre, 1], "radius": self.radius, "height": 2}
        with_pillar = world(room=[0, 0, 14, 8], cylinders=[pillar]).to_map(1.0)
        return ObstacleConstraint(Clearance(PLANAR2, with_pillar)).cost(context)

    def check(self, samples):
        is_allowed = self.mask(samples.configurations, samples.times, 0.0).all()
        return None if is_allowed else Fault("in the zone")

    def mask(self, path, times, padding):
        is_in_force = np.isinf(self.since) if times is None else times >= self.since
        return (self.gaps(path) >= padding) | ~is_in_force


def constraints_with(*extra):
    return ConstraintSet(Clearance(PLANAR2, ROOM), extra)


def plan_with(*extra):
    return batch.plan(PLANAR2, ROOM, START, GOAL, SETTINGS, GraphSize(), extra_constraints=extra)


def dense(trajectory):
    return trajectory.at(np.linspace(*trajectory.times[[0, -1]], 500))[:, :5]


def loop_on(plan):
    odometry = History(PLANAR2.is_continuous[:3])
    odometry.add(0.0, np.zeros(3))
    joints = History(PLANAR2.is_continuous[3:])
    joints.add(0.0, START[3:])
    pose = PoseMeasurement(0.0, START[:3], 1e-6 * np.eye(3))
    return Steap(Estimator(PLANAR2, ROOM, SETTINGS, odometry, joints, pose), plan)


def test_the_mask_keeps_seeds_out():
    zone = KeepOut([7, 4])
    assert zone.gaps(next(seeds(constraints_with(), START, GOAL, 0.2))).min() < -0.7
    assert zone.gaps(next(seeds(constraints_with(zone), START, GOAL, 0.2))).min() >= 0


def test_the_mask_keeps_placements_out():
    goal = Goal(tool=[7, 4, 0.38])
    zone = KeepOut([6, 4], radius=1.2)
    assert zone.gaps(np.array(list(placements(constraints_with(), START, goal)))).min() < 0
    assert zone.gaps(np.array(list(placements(constraints_with(zone), START, goal)))).min() >= 0


def test_a_tool_goal_that_a_mask_rules_out_everywhere_is_refused_with_a_reason():
    zone = KeepOut([7, 4], radius=3.0)
    with pytest.raises(TaskError, match="violates a constraint"):
        next(placements(constraints_with(zone), START, Goal(tool=[7, 4, 0.38])))


def test_the_cost_keeps_the_plan_out_and_without_it_the_check_refuses_the_plan():
    zone = KeepOut([7, 4])
    assert zone.gaps(dense(plan_with(zone).trajectory)).min() > 0.2
    with pytest.raises(TaskError, match="in the zone"):
        plan_with(KeepOut([7, 4], has_cost=False))


def test_a_constraint_counts_only_at_its_times():
    straight = plan_with().trajectory
    constraints = constraints_with(KeepOut([7, 4], since=100.0))
    assert constraints.allows(dense(straight))
    assert constraints.check(straight) is None
    assert not constraints.is_blocked(straight)
    assert constraints.check(straight.retimed(100.0)) == Fault("in the zone")
    assert constraints.is_blocked(straight.retimed(100.0))


@pytest.mark.parametrize("raises_version", [True, False])
def test_a_cost_that_changes_is_renewed_by_its_version(raises_version):
    zone = KeepOut([9, 7])
    loop = loop_on(plan_with(zone))
    loop.step(0.1)
    zone.centre = [9, 4.9]
    zone.version += raises_version
    for stamp in (0.2, 0.3, 0.4):
        loop.step(stamp)
    assert (zone.gaps(dense(loop.plan)).min() > 0.3) == raises_version


def test_a_change_of_the_map_renews_only_the_states_near_it():
    configurations = np.linspace(START, GOAL, 21)
    plan = Trajectory(np.arange(21.0), np.hstack([configurations, np.zeros((21, 5))]))
    constraints = constraints_with()
    before = constraints.versions
    assert not constraints.changed_since(before, plan).any()

    corner = ROOM.grid.to_grid_coordinates(np.array([[11.0, 4, 0]]))[0].astype(int)
    region = Region(tuple(corner), tuple(corner + 1))
    constraints.obstacles.note_change([region])
    changed = constraints.changed_since(before, plan)
    assert changed[configurations[:, 0] > 9.5].all()
    assert not changed[configurations[:, 0] < 8].any()

    constraints.obstacles.note_change([region])
    assert constraints.changed_since(before, plan).all()


def test_counting_allowed_samples_agrees_with_the_masks(rng):
    vector = robot("vector")
    upright = Goal(base=[0, 0, 0], upright=0.5).constrain_robot(vector, vector.home)
    constraints = ConstraintSet(Clearance(upright, ROOM), [KeepOut([3, 2])])
    start = np.append([1.5, 1.5, 0], vector.home[3:])
    counts = set()
    for _ in range(30):
        path = np.linspace(start, start + rng.normal(0, 0.8, vector.dof), 100)
        count = constraints.count_allowed(path)
        assert count == np.append(constraints.mask(path), False).argmin()
        counts.add(count)
    assert 100 in counts
    assert len(counts) > 5
