"""Take out the pixels that a depth camera puts in mid-air, between an edge and what lies behind."""

import numpy as np

from steap_ros.messages.rays import DepthRays, Rays

# Neighbours lie on one surface if their inverse depths differ by less than either of these.
_SAME_SURFACE_SHARE = 0.02
_SAME_SURFACE_SIGMAS = 4.0
_MIN_SUPPORT = 2  # neighbours on the same surface. A wire that is one pixel wide has these.
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))  # rows and columns


def without_flying_pixels(rays: Rays) -> Rays:
    """The rays without the lone pixels, and without those on a step from near to far.

    Only a depth image says which rays are neighbours. Other rays are returned as they are.
    """
    if not isinstance(rays, DepthRays) or min(rays.depth.shape) < 3:
        return rays
    height, width = rays.depth.shape
    padded = np.full((height + 2, width + 2), np.nan, dtype=np.float32)
    inverse = padded[1:-1, 1:-1]
    np.divide(1, rays.depth, out=inverse, where=rays.depth > 0)
    tolerance = np.maximum(_SAME_SURFACE_SHARE * inverse, _SAME_SURFACE_SIGMAS * rays.noise)
    support = np.zeros(inverse.shape, dtype=np.uint8)
    is_on_step = np.zeros(inverse.shape, dtype=bool)
    for row, column in _DIRECTIONS:
        before = padded[1 - row :, 1 - column :][:height, :width] - inverse
        after = padded[1 + row :, 1 + column :][:height, :width] - inverse
        to_before, to_after = np.abs(before), np.abs(after)
        support += to_before <= tolerance
        support += to_after <= tolerance
        is_on_step |= (before * after < 0) & (np.minimum(to_before, to_after) > tolerance)
    is_flying = (support < _MIN_SUPPORT) | (is_on_step & (support <= _MIN_SUPPORT))
    is_flying &= inverse > 0  # A pixel that saw nothing still shows free space.
    return DepthRays(np.where(is_flying, np.float32(0), rays.depth), rays.intrinsics)
