"""Tell the maps that steap_ros wrote, which it may replace, from other programs' files."""

import re
from pathlib import Path

import numpy as np

from steap_ros.errors import InputError
from steap_ros.files import errors_naming_file
from steap_ros.mapping.formats.exports import PLY_COMMENT, ply_header
from steap_ros.mapping.formats.ros_map import is_exported_map

# The name of an archive's first member, which is there even if the file is cut short.
_MAP_FILE = re.compile(rb"PK\x03\x04.{26}steap_map_version\.npy", re.DOTALL)
_VERTEX_COUNT = re.compile(rb"element vertex (\d{1,12})\n")
_HEAD_BYTES = 1_000_000
_POINT_BYTES = 24
_LATTICE_TOLERANCE = 0.01  # squared cells


def check_may_replace(path: Path) -> None:
    """Raise `InputError` if there is a file that is neither empty nor a map of ours.

    The suffix of `path` is .npz, .ply or .yaml.
    """
    with errors_naming_file(path):
        if not (path.is_file() and path.stat().st_size):
            return
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        suffix = path.suffix.lower()
        if suffix == ".yaml":
            is_ours = is_exported_map(path)
        else:
            is_ours = _is_exported_cloud(head) if suffix == ".ply" else bool(_MAP_FILE.match(head))
        if not is_ours:
            raise InputError("steap did not write that file; remove it, or choose another name")


def _is_exported_cloud(head: bytes) -> bool:
    """Whether a file begins as `write_ply` has it, or did before it wrote a comment."""
    match = _VERTEX_COUNT.search(head)
    header = ply_header(int(match[1]) if match else 0)
    if head.startswith(header):
        return True
    plain_header = header.replace(PLY_COMMENT, b"")
    return head.startswith(plain_header) and _are_cell_centres(head[len(plain_header) :])


def _are_cell_centres(data: bytes) -> bool:
    """Whether points lie on a cubic lattice, in any orientation, with some in adjacent cells."""
    points = np.frombuffer(data, "<f8", 3 * (len(data) // _POINT_BYTES)).reshape(-1, 3)
    with np.errstate(all="ignore"):
        squares = (np.diff(points, axis=0) ** 2).sum(axis=1)
        squared_cells = squares / squares.min(initial=np.inf)
        return bool((np.abs(squared_cells - np.rint(squared_cells)) < _LATTICE_TOLERANCE).all())
