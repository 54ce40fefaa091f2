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

WIDTH, OVERSAMPLING, FRAME_MS, SPEED = 760, 2, 80, 2.0
CUT = 0.25  # Walls are drawn this high, in metres.
TRUE, ESTIMATED, FLOOR = (26, 158, 63), (224, 36, 36), (246, 245, 241)
FURNITURE, ROBOT, GOAL = (214, 205, 190), (255, 184, 60), (205, 215, 238)
LIGHT = np.array([-0.35, -0.5, 0.79])
TILT, TURN = np.radians(63), np.radians(14)
RIGHT = np.array([np.cos(TURN), np.sin(TURN), 0])
NEARER = np.array([np.sin(TURN) * np.cos(TILT), -np.cos(TURN) * np.cos(TILT), np.sin(TILT)])
R_VIEW_MAP = np.array(
    [RIGHT, -np.cross(NEARER, RIGHT), NEARER]
)  # x right, y down, z towards the eye


class Canvas:
    """An orthographic view with a depth buffer."""

    def __init__(self, corners: FloatArray) -> None:
        seen = corners @ R_VIEW_MAP.T
        self._low = seen.min(axis=0) - 0.15
        extent = seen.max(axis=0) + 0.15 - self._low
        self._scale = OVERSAMPLING * WIDTH / extent[0]
        shape = OVERSAMPLING * round(WIDTH * extent[1] / extent[0]), OVERSAMPLING * WIDTH
        self.pixels, self.depth = np.full((*shape, 3), 255, np.uint8), np.full(shape, -np.inf)

    def solid(
        self, points_map: FloatArray, colour: tuple[int, int, int], shaded: bool = True
    ) -> None:
        """The convex hull of (N, 3) points."""
        points = (points_map @ R_VIEW_MAP.T - self._low) * self._scale
        planes = np.unique(ConvexHull(points).equations.round(6), axis=0)
        left, top = np.maximum(points.min(axis=0)[:2], 0).astype(int)
        right, bottom = np.minimum(points.max(axis=0)[:2] + 1, self.depth.shape[::-1]).astype(int)
        y, x = np.mgrid[top:bottom, left:right]
        slopes = np.where(np.abs(planes[:, 2]) < 1e-6, 1e-6, planes[:, 2])
        depths = (
            -(x[..., None] * planes[:, 0] + y[..., None] * planes[:, 1] + planes[:, 3]) / slopes
        )
        fronts = depths[..., slopes > 0]
        near, box = fronts.min(axis=2), np.s_[top:bottom, left:right]
        shown = (near >= depths[..., slopes < 0].max(axis=2)) & (near > self.depth[box])
        shades = (
            0.72 + 0.3 * planes[slopes > 0, :3] @ R_VIEW_MAP @ LIGHT
            if shaded
            else np.ones(len(planes))
        )
        self.depth[box][shown] = near[shown]
        self.pixels[box][shown] = np.minimum(
            shades[fronts.argmin(axis=2)[shown], None] * colour, 255
        )

    def shapes(self, shapes: list[Shape], colour: tuple[int, int, int]) -> None:
        for shape in shapes:
            self.solid(shape.hull(), colour)

    def trail(
        self, places: FloatArray, colour: tuple[int, int, int], radius: float, height: float
    ) -> None:
        """A flat band through (N, 2) places."""
        angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
        ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        ends = np.vstack([places[0] + ring, places[-1] + ring])
        self.solid(
            np.vstack([np.insert(ends, 2, z, axis=1) for z in (0, height)]), colour, shaded=False
        )


def draw_world(scenario: Scenario) -> Canvas:
    """The floor, the solids, and the robot at its goal. A ROS map's cells are not drawn."""
    (x0, y0), (x1, y1) = scenario.world.bounds
    floor = np.array([(x, y, z) for x in (x0, x1) for y in (y0, y1) for z in (-0.01, 0)])
    solids = [shape.hull() for shape in scenario.world.shapes]
    solids = [
        np.minimum(points, [np.inf, np.inf, CUT]) if points[:, 2].max() > 2.4 else points
        for points in solids
    ]
    canvas = Canvas(np.vstack([floor, *solids]))
    canvas.solid(floor, FLOOR, shaded=False)
    for points in solids:
        canvas.solid(points, FURNITURE)
    canvas.shapes(scenario.robot.shapes(scenario.goal), GOAL)
    return canvas


def draw_frames(scenario: Scenario, truth: FloatArray, estimate: FloatArray) -> list[Image.Image]:
    """From rows of a time and a configuration."""
    world, frames, step = draw_world(scenario), [], SPEED * FRAME_MS / 1000
    for now in np.arange(truth[0, 0], truth[-1, 0] + step, step):
        for table, colour, radius, height in (
            (truth, TRUE, 0.05, 0.005),
            (estimate, ESTIMATED, 0.018, 0.01),
        ):
            places = [np.interp([now - step, now], table[:, 0], table[:, k]) for k in (1, 2)]
            world.trail(np.column_stack(places), colour, radius, height)
        canvas = copy.deepcopy(world)
        canvas.shapes(
            scenario.robot.shapes(np.array([np.interp(now, truth[:, 0], c) for c in truth.T[1:]])),
            ROBOT,
        )
        frame = Image.fromarray(canvas.pixels).reduce(OVERSAMPLING)
        labels = {
            f"{now - truth[0, 0]:.0f} s, at {SPEED:g}x speed": (60, 60, 60),
            "true": TRUE,
            "estimated": ESTIMATED,
        }
        for row, (text, colour) in enumerate(labels.items()):
            ImageDraw.Draw(frame).text(
                (10, frame.height - 62 + 18 * row), text, fill=colour, font_size=15
            )
        frames.append(frame)
    return frames


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="the one that was run")
    parser.add_argument("run", type=Path, help="the folder that steap run wrote")
    parser.add_argument("gif", type=Path)
    options = parser.parse_args()
    tables = (
        np.loadtxt(options.run / f"{name}.csv", delimiter=",", skiprows=1)
        for name in ("truth", "estimate")
    )
    frames = draw_frames(load_scenario(options.scenario), *tables)
    palette = frames[-1].quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(
        options.gif,
        save_all=True,
        append_images=rest,
        duration=[FRAME_MS] * len(rest) + [1500],
        loop=0,
    )


if __name__ == "__main__":
    main()
