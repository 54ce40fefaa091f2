"""Conversions between distance fields or their updates and ROS messages.

A function that reads an invalid message raises `InputError`.
"""

import array
import math

import numpy as np
from steap_msgs.msg import DistanceField, DistanceFieldUpdate

from steap_ros.cores.field_messages import Blocks, FieldUpdate, WholeField
from steap_ros.errors import InputError
from steap_ros.mapping.grid import Grid
from steap_ros.nodes.common.conversions import (
    read_pose,
    to_ros_array,
    to_seconds,
    write_grid_origin,
    write_header,
)

_LAYER_NAMES = ("obstacle", "surface")  # the messages' attributes, in the order of the layers


def write_field(frame: str, field: WholeField) -> DistanceField:
    """The message for a whole field. A field with one layer leaves `surface` empty."""
    grid = field.grid
    message = DistanceField(
        header=write_header(field.stamp, frame), id=field.id, revision=field.revision
    )
    message.resolution = float(grid.resolution)
    message.size = list(grid.shape)
    message.origin = write_grid_origin(grid)
    message.origin.position.z = float(grid.origin[2])
    message.accuracy = float(field.accuracy)
    for name, layer in zip(_LAYER_NAMES, field.layers, strict=False):
        setattr(message, name, to_ros_array("h", layer))
    if field.centroids is not None:
        message.centroids = array.array("B", field.centroids.tobytes())
    return message


def read_field(message: DistanceField) -> WholeField:
    """The whole field in a message. Its layers share the message's memory."""
    x, y, yaw = read_pose(message.origin).tolist()
    z = message.origin.position.z
    nx, ny, nz = map(int, message.size)
    if not (0 < message.resolution < math.inf and math.isfinite(z + message.accuracy)):
        raise InputError("the field's resolution, origin or accuracy is not a usable number")
    cell_count = nx * ny * nz
    if len(message.obstacle) != cell_count or len(message.surface) not in (0, cell_count):
        raise InputError("the field's arrays do not match its size")

    centroids = None
    if len(message.centroids):
        # Only a 2D map has centroids.
        if nz != 1 or len(message.centroids) != 3 * cell_count:
            raise InputError("the field's centroids do not match its size")
        centroids = np.array(message.centroids, dtype=np.uint8).reshape(nx, ny, 3)

    grid = Grid((x, y, z), yaw, message.resolution, (nx, ny, nz))
    buffers = (message.obstacle, message.surface) if len(message.surface) else (message.obstacle,)
    layers = tuple(np.frombuffer(buffer, dtype=np.int16).reshape(grid.shape) for buffer in buffers)
    return WholeField(
        stamp=to_seconds(message.header.stamp),
        id=message.id,
        revision=message.revision,
        grid=grid,
        layers=layers,
        accuracy=message.accuracy,
        centroids=centroids,
    )


def write_update(frame: str, update: FieldUpdate) -> DistanceFieldUpdate:
    """The message for the blocks of a field that changed."""
    message = DistanceFieldUpdate(
        header=write_header(update.stamp, frame), id=update.id, revision=update.revision
    )
    for name, blocks in zip(_LAYER_NAMES, update.layers, strict=False):
        setattr(message, f"{name}_blocks", array.array("I", blocks.indices))
        setattr(message, name, to_ros_array("h", blocks.values))
    return message


def read_update(message: DistanceFieldUpdate) -> FieldUpdate:
    """The update in a message. Its blocks are checked when they are applied to a field."""
    layers = tuple(
        Blocks(
            indices=getattr(message, f"{name}_blocks"),
            values=np.frombuffer(getattr(message, name), dtype=np.int16),
        )
        for name in _LAYER_NAMES
    )
    return FieldUpdate(to_seconds(message.header.stamp), message.id, message.revision, layers)
