"""The robot's collision spheres, in groups with bounding spheres.

A sphere is a row of x, y, z and radius, in metres.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.errors import InputError

MAX_SPHERES = 2000
TOO_MANY_SPHERES = (
    f"covering the robot takes over {MAX_SPHERES} spheres; "
    "check the units, or raise sphere_tolerance"
)
_MAX_GROUP_SIZE = 12  # spheres


class CollisionSpheres(NamedTuple):
    """S collision spheres in G compact groups, each of which is on one link.

    One test of a group's bounding sphere can rule out all of its members.
    """

    spheres_body: FloatArray  # (S, 4) each in its body's frame
    group_starts: IntArray  # (G + 1,) group g holds the spheres first[g] : first[g + 1]
    group_bounds: FloatArray  # (G, 4) each group's bounding sphere, in its body's frame
    group_body: IntArray  # (G,) each group's body
    group_pairs: IntArray  # (P, 2) the pairs of groups that are checked for self-collision
    checked: BoolArray  # (S, S) whether an overlap of two spheres is a self-collision

    @property
    def sphere_group(self) -> IntArray:
        """(S,) each sphere's group."""
        return np.repeat(np.arange(len(self.group_body)), np.diff(self.group_starts))

    @property
    def sphere_body(self) -> IntArray:
        """(S,) each sphere's body."""
        return self.group_body[self.sphere_group]

    @property
    def on_moving_link(self) -> BoolArray:
        """(S,) whether a sphere is moved by a joint, and not only by the base."""
        return self.sphere_body > 0

    def in_map_frame(self, T_map_body: FloatArray) -> FloatArray:
        """The (S, 4) spheres in the map frame, given the (n + 1, 4, 4) poses of the bodies."""
        T = T_map_body[self.sphere_body]
        centres = np.einsum("sij,sj->si", T[:, :3, :3], self.spheres_body[:, :3]) + T[:, :3, 3]
        return np.column_stack([centres, self.spheres_body[:, 3]])


class LinkSpheres(NamedTuple):
    """Spheres of one link or attached object, and the body that carries them."""

    body: int
    spheres_body: FloatArray  # (N, 4)


def group_spheres(
    links: Mapping[str, LinkSpheres],
    is_checked: Callable[[str, str], bool],
    T_base_body_home: FloatArray | None,
) -> tuple[CollisionSpheres, list[str]]:
    """Split each link's spheres into groups. Returns the spheres, and each group's link.

    `is_checked` says whether two links are checked for self-collision. If the bodies' poses at home
    are given, two spheres that overlap there are never checked.
    """
    group_links = []
    groups = []
    for link, (_, spheres_body) in links.items():
        for group in _split_into_groups(spheres_body):
            group_links.append(link)
            groups.append(group)
    first = np.cumsum([0, *map(len, groups)])
    if first[-1] > MAX_SPHERES:
        raise InputError(TOO_MANY_SPHERES)
    groups_checked = np.array([[is_checked(a, b) for b in group_links] for a in group_links])
    spheres = CollisionSpheres(
        spheres_body=np.concatenate(groups),
        group_starts=first,
        group_bounds=np.array([bounding_sphere(group) for group in groups]),
        group_body=np.array([links[link].body for link in group_links]),
        group_pairs=np.ascontiguousarray(np.argwhere(np.triu(groups_checked))),
        checked=np.empty(0, dtype=bool),
    )
    checked = groups_checked[np.ix_(spheres.sphere_group, spheres.sphere_group)]
    if T_base_body_home is not None:
        at_home = spheres.in_map_frame(T_base_body_home)
        distances = np.linalg.norm(at_home[:, None, :3] - at_home[:, :3], axis=2)
        checked &= distances > at_home[:, None, 3] + at_home[:, 3]
    return spheres._replace(checked=checked), group_links


def append_spheres(
    own: CollisionSpheres, added: CollisionSpheres, checked: BoolArray
) -> CollisionSpheres:
    """S spheres and then A more, with (S, A) `checked` for self-collision between the two sets."""
    rows, columns = np.nonzero(checked)
    pairs = np.column_stack([own.sphere_group[rows], added.sphere_group[columns]])
    new_pairs = np.unique(pairs, axis=0) + np.array([0, len(own.group_body)])
    return CollisionSpheres(
        spheres_body=np.vstack([own.spheres_body, added.spheres_body]),
        group_starts=np.append(own.group_starts[:-1], own.group_starts[-1] + added.group_starts),
        group_bounds=np.vstack([own.group_bounds, added.group_bounds]),
        group_body=np.append(own.group_body, added.group_body),
        group_pairs=np.ascontiguousarray(np.vstack([own.group_pairs, new_pairs])),
        checked=np.ascontiguousarray(
            np.block([[own.checked, checked], [checked.T, added.checked]])
        ),
    )


def _split_into_groups(spheres: FloatArray) -> list[FloatArray]:
    """Halve (N, 4) spheres along their longest axis until the groups are small enough."""
    if len(spheres) <= _MAX_GROUP_SIZE:
        return [spheres]
    longest_axis = np.argmax(np.ptp(spheres[:, :3], axis=0))
    order = np.argsort(spheres[:, longest_axis], kind="stable")
    middle = len(spheres) // 2
    return _split_into_groups(spheres[order[:middle]]) + _split_into_groups(spheres[order[middle:]])


def bounding_sphere(spheres: FloatArray) -> FloatArray:
    """(4,) a sphere that contains (N, 4) others."""
    centres, radii = spheres[:, :3], spheres[:, 3]
    centre = (centres.min(axis=0) + centres.max(axis=0)) / 2
    radius = (np.linalg.norm(centres - centre, axis=1) + radii).max()
    return np.array([*centre, radius])
