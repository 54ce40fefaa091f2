"""A picture of a robot in its spheres."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.figure import Figure

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.meshes import solids, surface

_BASE, _MOVING, _TOOL = "#1f5fe0", "#e07b1f", "#e02424"
_MAX_TRIANGLES = 20_000  # of one link; a finer one is drawn as its hulls
# Each view's right, up, and towards the viewer, in the base's frame.
_VIEWS = {
    "from the right": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
    "from the front": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "from above": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
}


def draw_robot(robot: Robot, title: str, path: Path) -> None:
    """Write a PNG of the home pose: the collision geometry in grey, the base's spheres blue, the others orange."""
    figure = Figure(figsize=(14, 6.5), dpi=110, layout="constrained")
    figure.suptitle(title, fontsize=11)
    triangles = np.concatenate([_triangles(robot, link) for link in robot.link_spheres])
    for axes, (name, view) in zip(figure.subplots(1, 3), _VIEWS.items(), strict=True):
        _draw_view(axes, robot, triangles, np.array(view))
        axes.set(
            title=name,
            xlabel=f"{'xyz'[view[0].index(1)]} (m)",
            ylabel=f"{'xyz'[view[1].index(1)]} (m)",
        )
    figure.savefig(path, format="png")


def _triangles(robot: Robot, link: str) -> FloatArray:
    geometry = robot.urdf.links[link]
    corners = (
        surface(geometry) if len(surface(geometry)) <= _MAX_TRIANGLES else surface(solids(geometry))
    )
    return se3.apply(robot.T_map_link(link, robot.home), corners)


def _draw_view(axes: Axes, robot: Robot, triangles: FloatArray, view: FloatArray) -> None:
    seen, balls = triangles @ view.T, robot.balls(robot.home)
    seen = seen[np.argsort(seen[:, :, 2].mean(axis=1))]
    normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
    light = np.abs(normals @ [0.3, 0.4, 0.86]) / (np.linalg.norm(normals, axis=1) + 1e-18)
    greys = np.repeat(0.25 + 0.5 * light[:, None], 3, axis=1)
    centres, sizes = (balls[:, :3] @ view.T)[:, :2], 2 * balls[:, 3]
    colours = np.where(robot.spheres.body[robot.spheres.owner] > 0, _MOVING, _BASE).tolist()
    for style in (
        {"facecolors": colours, "alpha": 0.15},
        {"facecolors": "none", "edgecolors": colours, "zorder": 3},
    ):
        circles = EllipseCollection(
            sizes, sizes, 0, units="xy", offsets=centres, offset_transform=axes.transData
        )
        circles.set(linewidth=0.35, **style)
        axes.add_collection(circles)
    axes.add_collection(
        PolyCollection(list(seen[:, :, :2]), facecolors=greys, edgecolors=greys, linewidths=0.2)
    )
    if tool := robot.description.tool:
        axes.plot(
            *(view @ robot.T_map_link(tool, robot.home)[:3, 3])[:2],
            "+",
            color=_TOOL,
            markersize=14,
            zorder=4,
        )
    if view[1, 2]:
        axes.axhline(0, color="#7d766a", linewidth=1)
    low, high = (
        (centres - balls[:, 3:]).min(axis=0) - 0.05,
        (centres + balls[:, 3:]).max(axis=0) + 0.05,
    )
    axes.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.spines[["top", "right"]].set_visible(False)
