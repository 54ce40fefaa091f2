"""The heavy steps of building a map, on the CPU. `cuda/backend.py` does the same on a GPU."""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Float32Array, Int8Array, Int32Array
from steap_ros.gpu import BackendArray
from steap_ros.mapping.fields import distance_transform, local_update, surfaces
from steap_ros.mapping.fusion.evidence import LOG_ODDS_UNKNOWN, apply_marks
from steap_ros.mapping.fusion.fuse_depth import Camera, mark_hits
from steap_ros.mapping.fusion.fuse_rays import GridRays, cast_rays
from steap_ros.mapping.fusion.sweep_frustum import sweep_frustum
from steap_ros.mapping.grid import Region

# Log-odds are int8, offsets int32, distances float32 and masks bool. A backend keeps the type.
CellType = TypeVar("CellType", bound=np.generic)


class Evidence(NamedTuple):
    """The arrays that fusing a reading changes, in a backend's memory. See `fusion/evidence.py`."""

    log_odds: BackendArray  # (nx, ny, nz) int8
    offsets: BackendArray  # (nx, ny, nz, 2) int32
    scratch: BackendArray  # from `MappingBackend.allocate_scratch`


class MappingBackend:
    """Fuses readings and computes distance fields, on arrays in its own memory.

    This class is the CPU backend, whose memory is NumPy's, so it never copies an array.
    """

    def upload(self, values: NDArray[np.generic]) -> BackendArray:
        """Move an array into the backend's memory. The caller must use only the result."""
        return values

    def read(self, array: BackendArray, region: Region | None = None) -> NDArray[CellType]:
        """Return a backend's array, or a region of it, as a NumPy array.

        That is a copy on some backends and a view on others, so make changes through `write`.
        """
        return array[region.slices] if region else array

    def write(self, array: BackendArray, region: Region, values: NDArray[np.generic]) -> None:
        """Set a region of a backend's array."""
        array[region.slices] = values

    def sync_host_copy(self, host_copy: Float32Array, array: BackendArray, region: Region) -> None:
        """Update a region of what `read` returned for a whole field. On the CPU they are one."""

    def allocate_scratch(self, shape: tuple[int, ...]) -> BackendArray:
        """Allocate the working memory for fusing readings into a grid of this shape."""
        marks = np.zeros(shape, dtype=np.uint8)
        marked_cells = np.empty(math.prod(shape), dtype=np.uint32)
        return marks, marked_cells

    def fuse_depth(
        self,
        evidence: Evidence,
        region: Region,
        camera: Camera,
        depth: Float32Array,
        secants: Float32Array,
    ) -> None:
        """Fuse a depth image that reaches no cell outside the region. See `mark_hits`."""
        log_odds, offsets = _flattened(evidence)
        marks, marked_cells = evidence.scratch
        seen_depth = np.empty_like(depth)
        count = mark_hits(camera, depth, secants, seen_depth, marks, marked_cells)
        sweep_frustum(camera, seen_depth, log_odds, offsets, marks, region.low, region.high)
        apply_marks(log_odds, offsets, marks.reshape(-1), marked_cells[:count])

    def fuse_rays(self, evidence: Evidence, region: Region, rays: GridRays) -> None:
        """Fuse a scan or a cloud that reaches no cell outside the region."""
        log_odds, offsets = _flattened(evidence)
        marks, marked_cells = evidence.scratch
        count = cast_rays(log_odds, offsets, marks, marked_cells, rays)
        apply_marks(log_odds, offsets, marks.reshape(-1), marked_cells[:count])

    def blocked_cells(self, log_odds: BackendArray, region: Region) -> BackendArray:
        """A bool array of the region's shape: the cells that are occupied or unknown."""
        # Read as unsigned, the occupied values are 0 to 127 and the unknown one is 128.
        return log_odds[region.slices].view(np.uint8) <= LOG_ODDS_UNKNOWN % 256

    def solid_cells(
        self, log_odds: BackendArray, offsets: BackendArray, region: Region
    ) -> BackendArray:
        """A bool array of the region's shape: the cells that are inside measured surfaces."""
        return surfaces.solid_cells(log_odds, offsets, region.low, region.high)

    def refine_surface(
        self, values: BackendArray, offsets: BackendArray, resolution: float, region: Region
    ) -> None:
        """Move the zero crossing of a field to the measured surface, within a region."""
        surfaces.refine_surface(values, offsets, resolution, region.low, region.high)

    def signed_distance(self, solid: BackendArray, resolution: float, limit: float) -> BackendArray:
        """The float32 signed distance field of a bool array, truncated at `limit` metres."""
        return distance_transform.signed_distance(solid, resolution, limit)

    def update_field(
        self,
        values: BackendArray,
        region: Region,
        solid: BackendArray,
        resolution: float,
        limit: float,
    ) -> Region | None:
        """Update a truncated field for new solid cells in a region. Returns what it rewrote."""
        return local_update.update_field(values, region, solid, resolution, limit)

    def synchronize(self) -> None:
        """Block until the steps so far are done. Only a benchmark's timer needs this."""


def _flattened(evidence: Evidence) -> tuple[Int8Array, Int32Array]:
    """Views of the log-odds and the offsets with one index for each cell."""
    return evidence.log_odds.reshape(-1), evidence.offsets.reshape(-1, 2)


CPU = MappingBackend()
