"""Points that are spread over a surface of triangles."""

import numpy as np

from steap_ros.arrays import FloatArray

_SPACING = 0.004  # metres, on average
_MAX_SAMPLES = 100_000


def sample_surface(triangles: FloatArray) -> FloatArray:
    """(N, 3) points: the vertices of (M, 3, 3) triangles, and random ones, uniform by area."""
    rng = np.random.default_rng(0)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    double_areas = np.linalg.norm(normals, axis=1)
    count = min(int(double_areas.sum() / 2 / _SPACING**2) + 1, _MAX_SAMPLES)
    weights = double_areas + 1e-18
    chosen = triangles[rng.choice(len(triangles), count, p=weights / weights.sum())]
    barycentric = rng.dirichlet([1, 1, 1], count)
    return np.vstack([triangles.reshape(-1, 3), np.einsum("ni,nij->nj", barycentric, chosen)])
