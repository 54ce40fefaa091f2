"""Reading another node's nav_msgs/OccupancyGrid."""

import operator

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid

from helpers.ros_support import set_pose
from steap_ros.errors import InputError
from steap_ros.nodes.mapper.grid_topic import read_grid


def grid():
    """Two rows of three cells, turned by a right angle about their corner."""
    message = OccupancyGrid(data=[0, 49, 100, -1, 0, 0])
    message.header.frame_id = "/map"
    message.info.resolution = float(np.float32(0.1))
    message.info.width, message.info.height = 3, 2
    set_pose(message.info.origin, 5, 1, np.pi / 2)
    return message


def test_the_cells_of_a_turned_grid_are_in_their_places():
    cells = read_grid(grid(), "map")
    assert cells.grid.resolution == 0.1
    for mask, place in ((cells.occupied, [4.95, 1.25]), (cells.unknown, [4.85, 1.05])):
        assert np.allclose(cells.grid.cell_centres(np.argwhere(mask))[:, :2], [place])


@pytest.mark.parametrize(
    ("owner", "field", "value", "cause"),
    [
        ("header", "frame_id", "odom", "in the frame 'odom'"),
        ("info", "width", 0, "no cells"),
        ("info", "width", 4, "4 x 2 cells, but 6 values"),
        ("info", "width", 4_000_000_000, "the limit is 50,000,000 cells"),
        ("info", "resolution", 0.0, "resolution is from"),
        ("info", "resolution", np.nan, "resolution is from"),
        ("info.origin.position", "x", np.inf, "origin is invalid"),
        ("info.origin.orientation", "x", 0.1, "tilted"),
        (None, "data", [0, 0, 0, 0, 0, -2], "a cell holds -2"),
        (None, "data", [0, 0, 0, 0, 0, 101], "a cell holds 101"),
    ],
)
def test_a_bad_grid_is_refused_with_its_cause(owner, field, value, cause):
    message = grid()
    setattr(operator.attrgetter(owner)(message) if owner else message, field, value)
    with pytest.raises(InputError, match=cause):
        read_grid(message, "map")
