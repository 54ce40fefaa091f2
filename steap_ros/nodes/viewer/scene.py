"""What the viewer's page shows in 3D."""

import numpy as np
import viser

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2, se3
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.nodes.viewer.meshes import Mesh, obstacle_mesh, shape_mesh
from steap_ros.robot.model import Robot

Colour = tuple[int, int, int]

PATHS: dict[str, Colour] = {
    "true": (20, 160, 60),
    "estimated": (230, 38, 38),
    "planned": (26, 102, 230),
}
_WIDTHS = {
    "true": 8.0,
    "estimated": 3.0,
    "planned": 4.0,
}  # Pixels. The truth shows on both sides of the estimate.
_ROBOT, _OBSTACLES, _GOAL = (250, 180, 40), (140, 148, 165), (150, 80, 220)
_ARROW = np.array([[0.7, 0, 0.05], [0.3, 0.2, 0.05], [0.3, -0.2, 0.05]]), np.array([[0, 1, 2]])


class Scene:
    def __init__(self, server: viser.ViserServer, robot: Robot) -> None:
        self._server, self._scene, self._robot, self._has_map = server, server.scene, robot, False
        self._scene.configure_default_lights(cast_shadow=False)
        self._scene.configure_environment_map(None)
        self._scene.add_light_hemisphere(
            "/sky", ground_color=(120, 120, 130), intensity=1.2, position=(0, -0.5, 1)
        )
        self._goal = self._scene.add_frame("/goal", show_axes=False, visible=False)
        self._add("/goal/heading", _ARROW, _GOAL)
        self._body = self._scene.add_frame("/robot", show_axes=False, visible=False)
        self._joints = robot.home[3:]
        meshes = [shape_mesh(shape) for shape in robot.shapes(robot.home)]
        self._parts = [
            self._add(f"/robot/{index}", mesh, _ROBOT) for index, mesh in enumerate(meshes)
        ]
        self._goal_parts = [
            self._add(f"/goal/{index}", mesh, _GOAL) for index, mesh in enumerate(meshes)
        ]

    def show_robot(self, configuration: FloatArray | None) -> None:
        """Nothing, while it is not known where the robot is."""
        self._body.visible = configuration is not None
        if configuration is not None:
            self._joints = configuration[3:].copy()
            self._pose(self._parts, configuration)

    def show_goal(self, T_map_base: FloatArray | None) -> None:
        """The robot at the (3,) pose that the user has picked, with its joints as they are now."""
        self._goal.visible = T_map_base is not None
        if T_map_base is not None:
            _place(self._goal, se2.to_matrix(T_map_base))
            self._pose(self._goal_parts, np.append(np.zeros(3), self._joints))

    def show_path(self, name: str, places: FloatArray) -> None:
        """One of `PATHS`, through (N, 2) places in the map frame."""
        points = np.column_stack(
            [places, np.full(len(places), 0.02 * (1 + list(PATHS).index(name)))]
        )
        segments = np.stack([points[:-1], points[1:]], axis=1)
        self._scene.add_line_segments(
            f"/paths/{name}",
            segments,
            PATHS[name],
            thickness=_WIDTHS[name],
            thickness_units="screen",
        )

    def show_map(self, world: Map) -> None:
        """The first one also aims the camera."""
        self._add("/map", obstacle_mesh(world), _OBSTACLES)
        if not self._has_map:
            self._has_map, size = True, np.multiply(world.grid.shape, world.grid.resolution)
            centre = se3.apply(world.grid.T_map_grid, size[None] / 2)[0] * [1, 1, 0]
            eye = centre + size[:2].max() * np.array([0, -0.45, 0.75])
            self._server.initial_camera.position, self._server.initial_camera.look_at = eye, centre
            for client in self._server.get_clients().values():
                client.camera.position, client.camera.look_at = eye, centre

    def _pose(self, parts: list[viser.MeshHandle], configuration: FloatArray) -> None:
        with self._server.atomic():
            for part, shape in zip(parts, self._robot.shapes(configuration), strict=True):
                _place(part, shape.T_parent_shape)

    def _add(self, name: str, mesh: Mesh, colour: Colour) -> viser.MeshHandle:
        return self._scene.add_mesh_simple(
            name,
            *mesh,
            color=colour,
            flat_shading=True,
            side="double",
            cast_shadow=False,
            receive_shadow=False,
        )


def _place(handle: viser.SceneNodeHandle, T_parent_node: FloatArray) -> None:
    handle.position, handle.wxyz = T_parent_node[:3, 3], np.roll(se3.quaternion(T_parent_node), 1)
