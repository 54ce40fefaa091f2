"""Snapshots of a map that changes in place."""

import numpy as np
import pytest

from helpers.support import world
from steap_ros.mapping.fields.snapshots import Snapshots
from steap_ros.mapping.grid import Region


def test_each_snapshot_shows_its_own_revision_in_one_spare_copy():
    room = world(room=[0, 0, 2, 2]).to_map(1.0)
    snapshots = Snapshots()
    taken = []
    for n in range(4):
        taken.append((snapshots.take(room), room.obstacle_values.copy()))
        region = Region((n, 0, 0), (n + 3, 5, 1))
        room.obstacle_values[region.slices] = -n
        snapshots.note_change([region])
    assert [snapshot.revision for snapshot, _ in taken] == [0, 1, 2, 3]
    seen = []
    for snapshot, expected in (taken[0], taken[2], taken[3]):
        seen.append(snapshot.read(lambda copy: copy.obstacle_values))
        assert np.array_equal(seen[-1], expected)
    assert seen[0] is seen[-1]
    with pytest.raises(RuntimeError, match="overwritten"):
        taken[1][0].read(id)
