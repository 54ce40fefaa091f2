"""What the viewer's page shows in 3D."""

from typing import NamedTuple

import numpy as np
import viser

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2, se3
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.nodes.viewer.meshes import Mesh, obstacle_mesh, shape_mesh
from steap_ros.robot.model import Robot

Colour = tuple[int, int, int]  # red, green and blue, from 0 to 255


class PathStyle(NamedTuple):
    """How a path is drawn."""

    colour: Colour
    width: float  # pixels
    height: float  # m above the floor


# The true path is the widest and the lowest, so that it shows on both sides of the estimate.
PATH_STYLES = {
    "true": PathStyle((20, 160, 60), width=8.0, height=0.02),
    "estimated": PathStyle((230, 38, 38), width=3.0, height=0.04),
    "planned": PathStyle((26, 102, 230), width=4.0, height=0.06),
}
_ROBOT_COLOUR = (250, 180, 40)
_OBSTACLE_COLOUR = (140, 148, 165)
_GOAL_COLOUR = (150, 80, 220)
_HEADING_ARROW = Mesh(
    vertices=np.array([[0.7, 0, 0.05], [0.3, 0.2, 0.05], [0.3, -0.2, 0.05]]),
    triangles=np.array([[0, 1, 2]]),
)
_CAMERA_OFFSET = np.array([0, -0.45, 0.75])  # from the map's centre, in lengths of its longer side


class Scene:
    """The map, the robot, its paths, and a second robot at the goal that the user has picked."""

    def __init__(self, server: viser.ViserServer, robot: Robot) -> None:
        self._server = server
        self._scene = server.scene
        self._robot = robot
        self._has_map = False
        self._joint_positions = robot.home[3:]

        self._scene.configure_default_lights(cast_shadow=False)
        self._scene.configure_environment_map(None)
        self._scene.add_light_hemisphere(
            "/sky", ground_color=(120, 120, 130), intensity=1.2, position=(0, -0.5, 1)
        )
        self._goal_frame = self._scene.add_frame("/goal", show_axes=False, visible=False)
        self._add_mesh("/goal/heading", _HEADING_ARROW, _GOAL_COLOUR)
        self._robot_frame = self._scene.add_frame("/robot", show_axes=False, visible=False)
        meshes = [shape_mesh(shape) for shape in robot.shapes_in_map(robot.home)]
        self._robot_meshes = self._add_meshes("/robot", meshes, _ROBOT_COLOUR)
        self._goal_meshes = self._add_meshes("/goal", meshes, _GOAL_COLOUR)

    def show_robot(self, robot: Robot, configuration: FloatArray | None) -> None:
        """Show the present model in a (dof,) configuration. None hides it: its pose is unknown."""
        self._robot = robot
        self._robot_frame.visible = configuration is not None
        if configuration is not None:
            self._joint_positions = configuration[3:].copy()
            self._place_meshes(self._robot_meshes, configuration)

    def show_goal(self, T_map_base: FloatArray | None) -> None:
        """Show the robot at a (3,) goal pose, with its joints as they are now. None hides it."""
        self._goal_frame.visible = T_map_base is not None
        if T_map_base is not None:
            _set_pose(self._goal_frame, se2.to_matrix(T_map_base))
            self._place_meshes(self._goal_meshes, np.append(np.zeros(3), self._joint_positions))

    def show_path(self, name: str, points_map: FloatArray) -> None:
        """Show one of the paths in `PATH_STYLES`, through (N, 2) points in the map frame."""
        style = PATH_STYLES[name]
        points = np.column_stack([points_map, np.full(len(points_map), style.height)])
        segments = np.stack([points[:-1], points[1:]], axis=1)
        self._scene.add_line_segments(
            f"/paths/{name}",
            segments,
            style.colour,
            thickness=style.width,
            thickness_units="screen",
        )

    def show_map(self, world: Map) -> None:
        """Show a map's obstacles. The first map also aims the camera."""
        self._add_mesh("/map", obstacle_mesh(world), _OBSTACLE_COLOUR)
        if not self._has_map:
            self._has_map = True
            self._aim_cameras(world)

    def _aim_cameras(self, world: Map) -> None:
        """Have the open pages, and those that open later, look down on the whole map."""
        size = np.multiply(world.grid.shape, world.grid.resolution)
        floor_centre = se3.apply(world.grid.T_map_grid, size[None] / 2)[0] * [1, 1, 0]
        eye = floor_centre + size[:2].max() * _CAMERA_OFFSET
        self._server.initial_camera.position = eye
        self._server.initial_camera.look_at = floor_centre
        for client in self._server.get_clients().values():
            client.camera.position = eye
            client.camera.look_at = floor_centre

    def _place_meshes(self, handles: list[viser.MeshHandle], configuration: FloatArray) -> None:
        with self._server.atomic():
            for handle, shape in zip(
                handles, self._robot.shapes_in_map(configuration), strict=True
            ):
                _set_pose(handle, shape.T_parent_shape)

    def _add_meshes(
        self, parent: str, meshes: list[Mesh], colour: Colour
    ) -> list[viser.MeshHandle]:
        return [self._add_mesh(f"{parent}/{i}", mesh, colour) for i, mesh in enumerate(meshes)]

    def _add_mesh(self, name: str, mesh: Mesh, colour: Colour) -> viser.MeshHandle:
        return self._scene.add_mesh_simple(
            name,
            mesh.vertices,
            mesh.triangles,
            color=colour,
            flat_shading=True,
            side="double",
            cast_shadow=False,
            receive_shadow=False,
        )


def _set_pose(handle: viser.SceneNodeHandle, T_parent_node: FloatArray) -> None:
    handle.position = T_parent_node[:3, 3]
    handle.wxyz = np.roll(se3.quaternion(T_parent_node), 1)  # from x, y, z, w
