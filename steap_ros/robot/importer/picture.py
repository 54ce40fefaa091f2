"""Draw a robot in its collision spheres, from three sides."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.figure import Figure

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.files.side_files import picture_metadata
from steap_ros.geometry import se3
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.meshes import convex_shapes, surface_triangles

_BASE_COLOUR = "#1f5fe0"
_MOVING_COLOUR = "#e07b1f"
_TOOL_COLOUR = "#e02424"
_FLOOR_COLOUR = "#7d766a"
_LIGHT_DIRECTION = [0.3, 0.4, 0.86]  # in a view's frame
_PADDING = 0.05  # metres around the spheres
_MAX_TRIANGLES = 20_000  # of one link; a finer one is drawn as its convex hulls
# Each view's R_view_base, whose rows point right, up, and towards the viewer.
_VIEWS = {
    "from the right": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
    "from the front": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "from above": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
}


def draw_robot(robot: Robot, title: str, path: Path) -> None:
    """Write a PNG of the home pose.

    The collision geometry is grey, the spheres of the base are blue, and the others are orange.
    """
    figure = Figure(figsize=(14, 6.5), dpi=110, layout="constrained")
    figure.suptitle(title, fontsize=11)
    triangles = np.concatenate([_link_triangles(robot, link) for link in robot.link_sphere_indices])
    for axes, (name, rows) in zip(figure.subplots(1, 3), _VIEWS.items(), strict=True):
        _draw_view(axes, robot, triangles, np.array(rows))
        right, up = ("xyz"[row.index(1)] for row in rows[:2])
        axes.set(title=name, xlabel=f"{right} (m)", ylabel=f"{up} (m)")
    figure.savefig(path, format="png", metadata=picture_metadata("robot"))


def _link_triangles(robot: Robot, link: str) -> FloatArray:
    """A link's (N, 3, 3) triangles in the base's frame, at home."""
    geometry = robot.urdf.links[link]
    triangles = surface_triangles(geometry)
    if len(triangles) > _MAX_TRIANGLES:
        triangles = surface_triangles(convex_shapes(geometry))
    return se3.apply(robot.T_map_link(link, robot.home), triangles)


def _draw_view(axes: Axes, robot: Robot, triangles: FloatArray, R_view_base: IntArray) -> None:
    spheres = robot.spheres_in_map(robot.home)
    centres = (spheres[:, :3] @ R_view_base.T)[:, :2]
    radii = spheres[:, 3]
    colours = np.where(robot.spheres.on_moving_link, _MOVING_COLOUR, _BASE_COLOUR).tolist()
    _draw_circles(axes, centres, radii, colours)
    _draw_triangles(axes, triangles @ R_view_base.T)
    if tool := robot.description.tool:
        x, y, _ = R_view_base @ robot.T_map_link(tool, robot.home)[:3, 3]
        axes.plot(x, y, "+", color=_TOOL_COLOUR, markersize=14, zorder=4)
    is_side_view = R_view_base[1, 2] != 0
    if is_side_view:
        axes.axhline(0, color=_FLOOR_COLOUR, linewidth=1)
    low = (centres - radii[:, None]).min(axis=0) - _PADDING
    high = (centres + radii[:, None]).max(axis=0) + _PADDING
    axes.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.spines[["top", "right"]].set_visible(False)


def _draw_circles(axes: Axes, centres: FloatArray, radii: FloatArray, colours: list[str]) -> None:
    """Draw pale discs behind the geometry, and their outlines in front of it."""
    diameters = 2 * radii
    discs = {"facecolors": colours, "alpha": 0.15}
    outlines = {"facecolors": "none", "edgecolors": colours, "zorder": 3}
    for style in (discs, outlines):
        circles = EllipseCollection(
            diameters, diameters, 0, units="xy", offsets=centres, offset_transform=axes.transData
        )
        circles.set(linewidth=0.35, **style)
        axes.add_collection(circles)


def _draw_triangles(axes: Axes, triangles_view: FloatArray) -> None:
    """Draw shaded (N, 3, 3) triangles, from the back to the front."""
    triangles = triangles_view[np.argsort(triangles_view[:, :, 2].mean(axis=1))]
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    brightness = np.abs(normals @ _LIGHT_DIRECTION) / (np.linalg.norm(normals, axis=1) + 1e-18)
    greys = np.repeat(0.25 + 0.5 * brightness[:, None], 3, axis=1)
    outlines = list(triangles[:, :, :2])
    axes.add_collection(
        PolyCollection(outlines, facecolors=greys, edgecolors=greys, linewidths=0.2)
    )
