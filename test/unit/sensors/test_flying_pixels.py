"""Flying pixels go, and surfaces stay."""

import numpy as np

from steap_ros.messages.rays import Rays
from steap_ros.sensors.flying_pixels import without_flying_pixels
from steap_ros.simulation.flaws.noise import Flaws
from steap_ros.simulation.flaws.readings import flawed_depth

INTRINSICS = (100, 100, 80, 60)


def scene():
    """A box and a wire at 1 m, before a wall at 4 m."""
    depth = np.full((120, 160), 4.0)
    depth[30:90, 40:80] = depth[:, 120] = 1.0
    return depth


def test_pixels_in_mid_air_are_taken_out(rng):
    depth = flawed_depth(scene(), Flaws(flying_pixels=True, depth_holes=0.05), rng)
    kept = without_flying_pixels(Rays.from_depth(depth, INTRINSICS)).depth
    assert (np.abs(depth - 2.5) < 1.3).sum() > 100
    assert not (np.abs(kept - 2.5) < 1.3).any()


def test_edges_and_a_wire_stay():
    kept = without_flying_pixels(Rays.from_depth(scene(), INTRINSICS)).depth
    assert np.array_equal(kept[1:-1], scene()[1:-1])
