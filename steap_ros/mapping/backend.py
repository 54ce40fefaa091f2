"""The heavy steps of building a map, on the CPU. The class in cuda/ does the same steps on a GPU."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.gpu import Held
from steap_ros.mapping.fields import distance_transform, local_update, surfaces
from steap_ros.mapping.fusion.evidence import NEVER_SEEN, settle
from steap_ros.mapping.fusion.fuse_depth import View, mark_returns, sweep_view
from steap_ros.mapping.fusion.fuse_rays import walk
from steap_ros.mapping.grid import Region

Evidence = tuple[Held, Held, Held]  # log-odds, offsets, and the backend's `scratch`


class Backend:
    """Works on grids that it holds. Here holding an array copies nothing."""

    def hold(self, values: FloatArray) -> Held:
        """Take over a grid."""
        return values

    def read(self, held: Held, region: Region | None = None) -> FloatArray:
        """A grid or a part of it. Whether that is a copy depends on the backend, so only `write` changes it."""
        return held[region.slices] if region else held

    def write(self, held: Held, region: Region, values: FloatArray) -> None:
        held[region.slices] = values

    def refresh(self, copy: FloatArray, held: Held, region: Region) -> None:
        """Bring what `read` gave for a whole grid up to date in a region."""

    def scratch(self, shape: tuple[int, ...]) -> Held:
        """What fusing into a grid needs besides the evidence."""
        return np.zeros(shape, dtype=np.uint8), np.empty(math.prod(shape), dtype=np.uint32)

    def fuse_depth(
        self, evidence: Evidence, region: Region, view: View, depth: FloatArray, secants: FloatArray
    ) -> None:
        """Add an image that reaches no cell outside the region."""
        log_odds, offsets, marks, marked = _flat(evidence)
        seen = np.empty_like(depth)
        count = mark_returns(view, depth, secants, seen, marks, marked)
        sweep_view(view, seen, log_odds, offsets, marks, *region)
        settle(log_odds, offsets, marks.reshape(-1), marked[:count])

    def fuse_rays(
        self,
        evidence: Evidence,
        region: Region,
        points: FloatArray,
        hit: FloatArray,
        weights: FloatArray,
        sure: FloatArray,
    ) -> None:
        """Add rays from the first of `points` to each of the others, as `walk` takes them."""
        log_odds, offsets, marks, marked = _flat(evidence)
        count = walk(log_odds, offsets, marks, marked, points[0], points[1:], hit, weights, sure)
        settle(log_odds, offsets, marks.reshape(-1), marked[:count])

    def blocked_cells(self, log_odds: Held, region: Region) -> Held:
        """A bool array of the region's shape: the cells that are occupied or were never seen."""
        return log_odds[region.slices].view(np.uint8) <= NEVER_SEEN % 256

    def solid_cells(self, log_odds: Held, offsets: Held, region: Region) -> Held:
        return surfaces.solid_cells(log_odds, offsets, *region)

    def sharpen(self, values: Held, offsets: Held, resolution: float, region: Region) -> None:
        surfaces.sharpen(values, offsets, resolution, *region)

    def signed_distance(self, solid: Held, resolution: float, limit: float) -> Held:
        return distance_transform.signed_distance(solid, resolution, limit)

    def update_field(
        self, values: Held, region: Region, solid: Held, resolution: float, limit: float
    ) -> Region | None:
        return local_update.update_field(values, region, solid, resolution, limit)

    def wait(self) -> None:
        """Until the steps so far are done. Only a timer needs this."""


def _flat(evidence: Evidence) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    log_odds, offsets, (marks, marked) = evidence
    return log_odds.reshape(-1), offsets.reshape(-1, 2), marks, marked


CPU = Backend()
