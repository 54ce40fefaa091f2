"""Keep each mesh's convex decomposition between runs, because it takes seconds."""

import hashlib
from contextlib import suppress

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import cache_key
from steap_ros.errors import InputError
from steap_ros.files import atomic_write
from steap_ros.resources import cache_dir
from steap_ros.robot.urdf.convex_decomposition import Fineness, convex_pieces


def cached_convex_pieces(triangles: FloatArray, fineness: Fineness) -> list[FloatArray]:
    """The result of `convex_pieces`. A cache that is damaged or cannot be written is skipped."""
    digest = hashlib.sha256(triangles.tobytes() + repr(fineness).encode()).hexdigest()[:32]
    path = cache_dir() / "hulls" / cache_key(convex_pieces.__module__) / f"{digest}.npz"
    # The archive has checksums, and a damaged one can raise anything.
    with suppress(Exception), np.load(path) as stored:
        return list(np.split(stored["vertices"], stored["ends"][:-1]))
    pieces = convex_pieces(triangles, fineness)
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as draft:
            np.savez(draft, vertices=np.vstack(pieces), ends=np.cumsum(list(map(len, pieces))))
    return pieces
