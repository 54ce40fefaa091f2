"""Whole-body navigation for mobile manipulators.

The names in `__all__` are the public Python interface. Everything else may change.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from steap_ros.errors import InputError

if TYPE_CHECKING:
    from os import PathLike

    from steap_ros.mapping.field import Map

__all__ = ["InputError", "load_map"]


def load_map(path: str | PathLike[str]) -> Map:
    """Read a map of `steap map` (.npz), a ROS map_server YAML, a mesh, a cloud, or a scenario's world.

    The result's `distance(points)` gives the signed distance in metres at N x 3 map-frame points.
    Raises `InputError` for a file that cannot be used.
    """
    from steap_ros.mapping import loading  # Late, so that importing the package is instant.

    return loading.load_map(path)
