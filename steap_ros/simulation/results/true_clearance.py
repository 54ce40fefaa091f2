"""How near the robot truly came to anything in a run."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.robot.kinematics import body_poses
from steap_ros.simulation.events import DynamicSolid
from steap_ros.simulation.scenario import Scenario


def true_clearance(scenario: Scenario, times: FloatArray, configurations: FloatArray) -> FloatArray:
    """(N,) metres from the robot's spheres to the nearest obstacle, or inf if there is none.

    The (N,) `times` are those of the scenario's events, and the `configurations` are (N, dof).
    Objects that the robot ever picks up are no obstacles here.
    """
    world = scenario.world
    robot = scenario.robot
    named = set(world.named_shapes.values())
    static = Solids.from_shapes([shape for shape in world.shapes if shape not in named])
    picked_up = {step.grasp.attach for step in scenario.goal_steps if step.grasp.attach}
    dynamic = [solid for solid in scenario.timeline.solids if solid.known_as not in picked_up]
    cells = None
    if world.ros_map:
        grid, occupied, unknown = world.ros_map
        cells = Map.from_cells(grid, occupied, np.zeros_like(unknown))

    clearances = []
    for time, configuration in zip(times.tolist(), configurations, strict=True):
        spheres = robot.world_spheres.in_map_frame(body_poses(robot.tree, configuration))
        centres = spheres[:, :3]
        present = [_placed(solid, time) for solid in dynamic if solid.exists_at(time)]
        distances = [static.nearest(centres), Solids.from_shapes(present).nearest(centres)]
        if cells:
            distances.append(cells.distance(centres))
        clearances.append((np.min(distances, axis=0) - spheres[:, 3]).min())
    return np.array(clearances)


def _placed(solid: DynamicSolid, time: float) -> Shape:
    shift = solid.position(time) - solid.shape.T_parent_shape[:3, 3]
    return solid.shape.transformed(se3.from_rpy(shift, np.zeros(3)))
