"""Conversions between distance fields or their updates and ROS messages."""

import array
import math

import numpy as np
from steap_msgs.msg import DistanceField, DistanceFieldUpdate

from steap_ros.cores.field_messages import Blocks, FieldUpdate, WholeField
from steap_ros.errors import InputError
from steap_ros.mapping.grid import Grid
from steap_ros.nodes.common.conversions import header, packed, read_pose, to_seconds, write_pose

_LAYERS = "obstacle", "surface"


def write_field(frame: str, field: WholeField) -> DistanceField:
    grid = field.grid
    message = DistanceField(header=header(field.stamp, frame), id=field.id, revision=field.revision)
    message.resolution = float(grid.resolution)
    message.size = list(grid.shape)
    message.origin = write_pose(np.array([*grid.origin[:2], grid.yaw]))
    message.origin.position.z = float(grid.origin[2])
    message.accuracy = float(field.accuracy)
    for name, layer in zip(_LAYERS, field.layers, strict=False):
        setattr(message, name, packed("h", layer))
    if field.centroids is not None:
        message.centroids = array.array("B", field.centroids.tobytes())
    return message


def read_field(message: DistanceField) -> WholeField:
    x, y, yaw = read_pose(message.origin).tolist()
    nx, ny, nz = map(int, message.size)
    if not (
        0 < message.resolution < math.inf
        and math.isfinite(message.origin.position.z + message.accuracy)
    ):
        raise InputError("the field's resolution, origin or accuracy is not a usable number")
    if len(message.obstacle) != nx * ny * nz or len(message.surface) not in (0, nx * ny * nz):
        raise InputError("the field's arrays do not match its size")
    if len(message.centroids) not in (0, 3 * nx * ny * (nz == 1)):
        raise InputError("the field's centroids do not match its size")
    grid = Grid((x, y, message.origin.position.z), yaw, message.resolution, (nx, ny, nz))
    arrays = (message.obstacle, message.surface) if len(message.surface) else (message.obstacle,)
    layers = tuple(np.frombuffer(values, dtype=np.int16).reshape(grid.shape) for values in arrays)
    centroids = (
        np.array(message.centroids, dtype=np.uint8).reshape(nx, ny, 3)
        if len(message.centroids)
        else None
    )
    stamp = to_seconds(message.header.stamp)
    return WholeField(
        stamp, message.id, message.revision, grid, layers, message.accuracy, centroids
    )


def write_update(frame: str, update: FieldUpdate) -> DistanceFieldUpdate:
    message = DistanceFieldUpdate(
        header=header(update.stamp, frame), id=update.id, revision=update.revision
    )
    for name, blocks in zip(_LAYERS, update.layers, strict=False):
        setattr(message, f"{name}_blocks", array.array("I", blocks.indices))
        setattr(message, name, packed("h", blocks.values))
    return message


def read_update(message: DistanceFieldUpdate) -> FieldUpdate:
    layers = tuple(
        Blocks(
            getattr(message, f"{name}_blocks"),
            np.frombuffer(getattr(message, name), dtype=np.int16),
        )
        for name in _LAYERS
    )
    return FieldUpdate(to_seconds(message.header.stamp), message.id, message.revision, layers)
