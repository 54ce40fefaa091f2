"""Try an imported robot's poses in an empty room, with the planner and with the referee."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError, TaskError
from steap_ros.interruption import Watch, watched
from steap_ros.mapping.world import World, WorldSection
from steap_ros.planning import batch
from steap_ros.planning.warm_up import empty_map_around
from steap_ros.robot.importer.home_pose import named_pose
from steap_ros.robot.importer.import_robot import ImportedRobot
from steap_ros.robot.importer.link_distances import format_pairs
from steap_ros.robot.self_collision.model import self_collision_model
from steap_ros.robot.travel_pose import travel_pose
from steap_ros.robot.unplanned.openings import with_hand_openings
from steap_ros.settings import PlannerSettings
from steap_ros.simulation.physics import Physics
from steap_ros.trajectory.timing import GraphSize

_ROOM_MARGIN = 1.5  # metres from the farthest that the robot reaches to the walls
_SEARCH_TIMEOUT = 20.0  # seconds for each way
_TRIED_STATES = 20  # of a plan, with the referee


class PoseCheck:
    """Finds all that is wrong with home, the travel pose and the SRDF's poses, a sentence each."""

    def __init__(self, imported: ImportedRobot) -> None:
        self._named_poses = imported.named_poses
        self._robot = robot = with_hand_openings(imported.robot)
        half = float(robot.lipschitz_bounds[2]) + _ROOM_MARGIN
        world = World.load(WorldSection(room=(-half, -half, half, half)), Path())
        self._map = empty_map_around(robot)
        self._physics = Physics(world, robot, robot.home)

    def faults_of_own_poses(self) -> list[str]:
        """Those of home and of the travel pose, without which the robot is of no use."""
        home = self._robot.home
        travel = travel_pose(self._robot)
        faults = [f"Home: {fault}." for fault in self._contacts(home)]
        if not np.isnan(travel).all():
            folded = np.where(np.isnan(travel), home, travel)
            faults += [f"The travel pose: {fault}." for fault in self._faults(folded)]
        return faults

    def faults_of_named_poses(self) -> list[str]:
        """Those of the SRDF's poses."""
        faults = []
        for name, positions in self._named_poses.items():
            try:
                found = self._faults(named_pose(self._robot, positions))
            except InputError as error:
                found = [str(error)]
            is_partial = not positions.keys() >= set(self._robot.joint_names)
            others = ", with the other joints at home" if is_partial else ""
            faults += [f"The SRDF's pose {name}{others}: {fault}." for fault in found]
        return faults

    def _faults(self, pose: FloatArray) -> list[str]:
        """The contacts in a (dof,) pose, or else what goes wrong on the way there and back."""
        home = self._robot.home
        contacts = list(self._contacts(pose))
        if contacts or np.allclose(pose, home) or any(self._contacts(home)):
            return contacts
        ways = {"from home": (home, pose), "back home": (pose, home)}
        return [f"on the way {way}, {fault}" for way in ways for fault in self._move(*ways[way])]

    def _contacts(self, pose: FloatArray) -> Iterator[str]:
        if contacts := self_collision_model(self._robot).contacts(pose):
            yield f"the planner sees contact of {format_pairs(contacts)}"
        yield from self._simulated_contacts(pose)

    def _simulated_contacts(self, pose: FloatArray) -> Iterator[str]:
        self._physics.place(pose)
        if contacts := self._physics.touching_links():
            yield f"the simulator sees contact of {format_pairs(contacts)}"

    def _move(self, start: FloatArray, goal: FloatArray) -> list[str]:
        """The first fault of a plan between two poses, if there is one."""
        settings = PlannerSettings(search_timeout=_SEARCH_TIMEOUT)
        try:
            with watched(Watch(is_simulated=True)):  # So that a busy machine gives the same result.
                found = batch.plan(self._robot, self._map, start, goal, settings, GraphSize())
        except TaskError as error:
            return [str(error)]
        plan = found.trajectory
        states = plan.at(np.linspace(0, plan.duration, _TRIED_STATES))
        faults = (self._simulated_contacts(state[: plan.dof]) for state in states)
        return [fault for at_state in faults for fault in at_state][:1]
