"""The flaws of range readings: a mount that is off, holes, flying pixels and a late arrival."""

from collections import deque

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.messages.readings import RangeReading
from steap_ros.simulation.flaws.noise import Flaws

_HOLES_ACROSS = 32  # A hole is a square, and so many would fill an image's width.
_EDGE_STEP = 0.1  # Neighbouring pixels whose depths differ by this share lie across an edge.
_FLYING_SHARE = 0.5  # of the pixels at an edge


def draw_mount_error(flaws: Flaws, rng: np.random.Generator) -> FloatArray:
    """The (4, 4) pose of a sensor in the frame that the URDF gives it, off in any direction."""
    direction, axis = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    T_nominal_sensor = np.eye(4)
    T_nominal_sensor[:3, :3] = Rotation.from_rotvec(flaws.mount_angle * axis).as_matrix()
    T_nominal_sensor[:3, 3] = flaws.mount_offset * direction
    return T_nominal_sensor


def flawed_depth(depth: FloatArray, flaws: Flaws, rng: np.random.Generator) -> FloatArray:
    """A (height, width) image in metres with flying pixels, and with holes that are NaN."""
    if flaws.flying_pixels:
        depth = _smear_edges(_smear_edges(depth, rng).T, rng).T
    if flaws.depth_holes:
        side = max(depth.shape[1] // _HOLES_ACROSS, 1)
        rows, columns = (np.arange(count) // side for count in depth.shape)
        is_hole = rng.random((rows[-1] + 1, columns[-1] + 1)) < flaws.depth_holes
        depth = np.where(is_hole[np.ix_(rows, columns)], np.nan, depth)
    return np.ascontiguousarray(depth)


def _smear_edges(depth: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Put some pixels at an edge anywhere between their own depth and that of the next row."""
    finite = np.where(np.isfinite(depth), depth, np.nan)
    steps = np.diff(finite, axis=0)
    rows, columns = np.nonzero(np.abs(steps) > _EDGE_STEP * np.minimum(finite[:-1], finite[1:]))
    is_flying = rng.random(len(rows)) < _FLYING_SHARE
    smeared = depth.copy()
    smeared[rows, columns] += is_flying * rng.random(len(rows)) * steps[rows, columns]
    return smeared


class Delivery:
    """The way from one sensor to its subscribers. It delays and loses, but keeps the order."""

    def __init__(self, flaws: Flaws, rng: np.random.Generator) -> None:
        self._flaws = flaws
        self._rng = rng
        self._in_transit: deque[tuple[float, RangeReading]] = deque()

    def send(self, reading: RangeReading, now: float) -> None:
        """Take a reading that has just been completed."""
        flaws = self._flaws
        delay = flaws.reading_delay + flaws.reading_jitter * self._rng.uniform(-1, 1)
        if self._rng.random() >= flaws.lost_readings:
            self._in_transit.append((now + delay, reading))

    def receive(self, now: float) -> list[RangeReading]:
        """The readings that have arrived since the last call."""
        arrived = []
        while self._in_transit and self._in_transit[0][0] <= now + 1e-9:
            arrived.append(self._in_transit.popleft()[1])
        return arrived
