"""Draw a finished run as a GIF, from its truth.csv and estimate.csv.

steap run room --out out/run --seed 1 && python scripts/animate.py room out/run docs/images/run.gif
"""

import argparse
import copy
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.simulation.scenario import Scenario, load_scenario

WIDTH = 760  # pixels
OVERSAMPLING = 2  # Frames are drawn this much larger and then reduced, for smooth edges.
FRAME_MS = 80
LAST_FRAME_MS = 1500
PLAYBACK_SPEED = 2.0  # times real time
MARGIN = 0.15  # m around the scene
MIN_WALL_HEIGHT = 2.4  # m. A taller solid is taken for a wall.
DRAWN_WALL_HEIGHT = 0.25  # m. Walls are cut down to this, so that they hide nothing.

Colour = tuple[int, int, int]
TRUE_COLOUR = (26, 158, 63)
ESTIMATE_COLOUR = (224, 36, 36)
FLOOR_COLOUR = (246, 245, 241)
FURNITURE_COLOUR = (214, 205, 190)
ROBOT_COLOUR = (255, 184, 60)
GOAL_COLOUR = (205, 215, 238)
TEXT_COLOUR = (60, 60, 60)

TOWARDS_LIGHT = np.array([-0.35, -0.5, 0.79])  # in the map frame
ELEVATION = np.radians(63)
AZIMUTH = np.radians(14)
VIEW_RIGHT = np.array([np.cos(AZIMUTH), np.sin(AZIMUTH), 0])
TOWARDS_EYE = np.array(
    [np.sin(AZIMUTH) * np.cos(ELEVATION), -np.cos(AZIMUTH) * np.cos(ELEVATION), np.sin(ELEVATION)]
)
# In the view's frame, x points right, y down, and z towards the eye.
R_VIEW_MAP = np.array([VIEW_RIGHT, -np.cross(TOWARDS_EYE, VIEW_RIGHT), TOWARDS_EYE])


class Canvas:
    """An orthographic view with a depth buffer, large enough for (N, 3) points in the map."""

    def __init__(self, points_map: FloatArray) -> None:
        points_view = points_map @ R_VIEW_MAP.T
        self._origin = points_view.min(axis=0) - MARGIN
        extent = points_view.max(axis=0) + MARGIN - self._origin
        self._pixels_per_metre = OVERSAMPLING * WIDTH / extent[0]
        height = round(WIDTH * extent[1] / extent[0])
        shape = OVERSAMPLING * height, OVERSAMPLING * WIDTH
        self.pixels = np.full((*shape, 3), 255, np.uint8)
        self._depth = np.full(shape, -np.inf)  # Larger is nearer to the eye.

    def draw_hull(self, points_map: FloatArray, colour: Colour, shaded: bool = True) -> None:
        """Draw the convex hull of (N, 3) points."""
        points = (points_map @ R_VIEW_MAP.T - self._origin) * self._pixels_per_metre
        left, top = np.maximum(points.min(axis=0)[:2], 0).astype(int)
        right, bottom = np.minimum(points.max(axis=0)[:2] + 1, self._depth.shape[::-1]).astype(int)
        window = np.s_[top:bottom, left:right]
        y, x = np.mgrid[window]

        # Each face lies in a plane a x + b y + c z + d = 0, which gives its z at each pixel.
        planes = np.unique(ConvexHull(points).equations.round(6), axis=0)
        a, b, c, d = planes.T
        c = np.where(np.abs(c) < 1e-6, 1e-6, c)
        depths = -(x[..., None] * a + y[..., None] * b + d) / c

        # A pixel's ray hits the hull if it passes all front faces before any back face.
        front_depths = depths[..., c > 0]
        entry_depth = front_depths.min(axis=2)
        exit_depth = depths[..., c < 0].max(axis=2)
        is_visible = (entry_depth >= exit_depth) & (entry_depth > self._depth[window])
        self._depth[window][is_visible] = entry_depth[is_visible]

        if shaded:
            brightness = 0.72 + 0.3 * planes[c > 0, :3] @ R_VIEW_MAP @ TOWARDS_LIGHT
        else:
            brightness = np.ones(len(planes))
        faces = front_depths.argmin(axis=2)[is_visible]
        self.pixels[window][is_visible] = np.minimum(brightness[faces, None] * colour, 255)

    def draw_shapes(self, shapes: list[Shape], colour: Colour) -> None:
        for shape in shapes:
            self.draw_hull(shape.hull_points(), colour)

    def draw_segment(self, ends: FloatArray, colour: Colour, radius: float, height: float) -> None:
        """Draw a flat band with round ends on the floor, between (2, 2) positions."""
        angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
        ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        outline = np.vstack([end + ring for end in ends])
        points = np.vstack([np.insert(outline, 2, z, axis=1) for z in (0, height)])
        self.draw_hull(points, colour, shaded=False)


def draw_world(scenario: Scenario) -> Canvas:
    """Draw the floor, the solids, and the robot at its goal. A ROS map's cells are not drawn."""
    (x0, y0), (x1, y1) = scenario.world.bounds
    floor = np.array([(x, y, z) for x in (x0, x1) for y in (y0, y1) for z in (-0.01, 0)])
    solids = [cut_if_wall(shape.hull_points()) for shape in scenario.world.shapes]
    canvas = Canvas(np.vstack([floor, *solids]))
    canvas.draw_hull(floor, FLOOR_COLOUR, shaded=False)
    for points in solids:
        canvas.draw_hull(points, FURNITURE_COLOUR)
    canvas.draw_shapes(scenario.robot.shapes_in_map(scenario.goal), GOAL_COLOUR)
    return canvas


def cut_if_wall(points: FloatArray) -> FloatArray:
    if points[:, 2].max() > MIN_WALL_HEIGHT:
        return np.minimum(points, [np.inf, np.inf, DRAWN_WALL_HEIGHT])
    return points


def configuration_at(table: FloatArray, time: float) -> FloatArray:
    """Interpolate in a table whose rows are a time and a configuration."""
    times, *columns = table.T
    return np.array([np.interp(time, times, column) for column in columns])


def draw_legend(frame: Image.Image, elapsed: float) -> None:
    labels = {
        f"{elapsed:.0f} s, at {PLAYBACK_SPEED:g}x speed": TEXT_COLOUR,
        "true": TRUE_COLOUR,
        "estimated": ESTIMATE_COLOUR,
    }
    for row, (text, colour) in enumerate(labels.items()):
        position = 10, frame.height - 62 + 18 * row
        ImageDraw.Draw(frame).text(position, text, fill=colour, font_size=15)


def draw_frames(scenario: Scenario, truth: FloatArray, estimate: FloatArray) -> list[Image.Image]:
    """Draw the robot and its two trails, from tables whose rows are a time and a configuration."""
    background = draw_world(scenario)  # The trails build up on it.
    step = PLAYBACK_SPEED * FRAME_MS / 1000
    start_time, end_time = truth[[0, -1], 0]
    frames = []
    for now in np.arange(start_time, end_time + step, step):
        for table, colour, radius, height in (
            (truth, TRUE_COLOUR, 0.05, 0.005),
            (estimate, ESTIMATE_COLOUR, 0.018, 0.01),
        ):
            ends = np.array([configuration_at(table, time)[:2] for time in (now - step, now)])
            background.draw_segment(ends, colour, radius, height)
        canvas = copy.deepcopy(background)
        canvas.draw_shapes(scenario.robot.shapes_in_map(configuration_at(truth, now)), ROBOT_COLOUR)
        frame = Image.fromarray(canvas.pixels).reduce(OVERSAMPLING)
        draw_legend(frame, now - start_time)
        frames.append(frame)
    return frames


def write_gif(path: Path, frames: list[Image.Image]) -> None:
    """All frames share the palette of the last one, which has every colour in it."""
    palette = frames[-1].quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
    first.save(path, save_all=True, append_images=rest, duration=durations, loop=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="the one that was run")
    parser.add_argument("run", type=Path, help="the folder that steap run wrote")
    parser.add_argument("gif", type=Path)
    options = parser.parse_args()
    scenario = load_scenario(options.scenario)
    truth = np.loadtxt(options.run / "truth.csv", delimiter=",", skiprows=1)
    estimate = np.loadtxt(options.run / "estimate.csv", delimiter=",", skiprows=1)
    write_gif(options.gif, draw_frames(scenario, truth, estimate))


if __name__ == "__main__":
    main()
