"""Fields and trajectories survive their conversion to ROS messages and back."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.serialization import deserialize_message, serialize_message

from steap_ros.cores.field_messages import WholeField
from steap_ros.errors import InputError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.field_conversions import read_field, write_field
from steap_ros.trajectory.trajectory import Trajectory


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def test_a_field_survives_the_wire(rng):
    grid = Grid((1.0, -2.0, 0.06), 0.7, 0.1, (9, 7, 5))
    sent = Map.from_cells(grid, rng.random(grid.shape) < 0.05, rng.random(grid.shape) < 0.05)
    message = over_the_wire(write_field("map", WholeField.from_map(sent, 1.5, 7)))
    received = read_field(message).to_map()
    points = rng.uniform([0, -2, 0], [2, 0, 0.6], (200, 3))
    assert_allclose(received.distance(points), sent.distance(points), atol=6e-4)
    assert_allclose(received.surface_values, sent.surface_values, atol=6e-4)


def test_a_scan_maps_centroids_survive_the_wire_and_too_few_are_refused(rng):
    grid = Grid((1.0, -2.0, 0.0), 0.7, 0.1, (9, 7, 1))
    cells = rng.random(grid.shape) < 0.05
    centroids = rng.integers(0, 256, (9, 7, 3), dtype=np.uint8)
    sent = replace(Map.from_cells(grid, cells, cells), centroids=centroids)
    message = over_the_wire(write_field("map", WholeField.from_map(sent, 1.5, 7)))
    assert np.array_equal(read_field(message).centroids, sent.centroids)
    message.centroids.pop()
    with pytest.raises(InputError, match="centroids"):
        read_field(message)


def test_a_trajectory_survives_the_wire_and_a_bad_one_is_refused(rng):
    sent = Trajectory(1.8e9 + np.arange(4) * 0.3, rng.normal(size=(4, 10)))
    message = over_the_wire(conversions.write_trajectory(0, "odom", ["a", "b"], sent))
    received = conversions.read_trajectory(message, "odom", ["a", "b"])
    assert_allclose(received.times, sent.times, atol=1e-6, rtol=0)
    assert np.array_equal(received.states, sent.states)
    with pytest.raises(InputError, match="joints"):
        conversions.read_trajectory(message, "odom", ["b", "a"])
    message.positions[3] = np.nan
    with pytest.raises(InputError, match="NaN"):
        conversions.read_trajectory(message, "odom", ["a", "b"])
