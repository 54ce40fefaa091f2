"""A room of boxes, and what a depth camera sees of it, for the tests of mapping."""

from steap_ros.benchmarks.speed.mapping_speed import camera_pose, render_depth_image
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays

IMAGE_SHAPE = (120, 160)
INTRINSICS = (130.0, 130.0, 79.5, 59.5)

# Each box is its lowest and its highest corner.
FAR_WALL = [3.9, -2, 0, 5, 2, 3]
WALLS = [
    [-1, -2, -1, 5, 2, 0],
    FAR_WALL,
    [-1, -2, 0, 5, -1.4, 3],
    [-1, 1.4, 0, 5, 2, 3],
]
BOX = [2.02, -0.25, 0.3, 2.5, 0.25, 0.8]
LOOKING_AHEAD = camera_pose([0.2, 0, 0.6], 0, 0)


def unmapped_room():
    return OccupancyGrid(Grid.from_bounds([0, -1.5, 0.06], [4, 1.5, 1.5], 0.05))


def render(boxes, T_map_camera, kind="depth", rng=None):
    """The rays of a "depth" image or of a "cloud", with noise if `rng` is given."""
    depth = render_depth_image(boxes, T_map_camera, IMAGE_SHAPE, INTRINSICS)
    if rng:
        depth = 1 / (1 / depth + rng.normal(0, 0.002, depth.shape))
    rays = Rays.from_depth(depth, INTRINSICS)
    return rays if kind == "depth" else Rays.from_points(rays.directions * rays.ranges[:, None])
