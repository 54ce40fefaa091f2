"""The space that one reading shows to be empty."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf
from steap_ros.messages.rays import Rays

_BIN = math.radians(0.75)
_TURN = round(2 * math.pi / _BIN)
_MIN_WINDOW = 1.5 * _BIN
_SCAN_THICKNESS = 0.05  # metres above and below a level scan


class View:
    """Rays from a (4, 4) pose. A `level` one is a scan parallel to the floor."""

    def __init__(self, rays: Rays, T_map_sensor: FloatArray) -> None:
        self._T_map_sensor = T_map_sensor
        self.rays, self.origin = rays, T_map_sensor[:3, 3].copy()
        self.directions = np.ascontiguousarray(
            rays.directions @ T_map_sensor[:3, :3].T
        )  # in the map frame
        self.level = bool(np.abs(self.directions[:, 2]).max(initial=0.0) < 0.02)

    def returns_only(self) -> "View":
        """The same, if a ray without a return showed nothing. It may have met something dark or shiny."""
        ranges = np.where(np.isfinite(self.rays.ranges), self.rays.ranges, 1e-6)
        return View(replace(self.rays, ranges=ranges), self._T_map_sensor)

    def sees_through(self, points_map: FloatArray, slack: float) -> FloatArray:
        """(N,) bool: whether all rays that pass within `slack` metres of each point go on for that far behind it."""
        result = np.zeros(len(points_map), dtype=bool)
        if len(result) and len(self.directions):
            spacing = 2 * math.pi / len(self.directions) if self.level else 0.0
            _sees_through(
                self._free, points_map - self.origin, slack, max(spacing, _MIN_WINDOW), result
            )
        return result

    @cached_property
    def _free(self) -> FloatArray:
        """(elevations, azimuths): the least length that is surely free in each direction, or inf for no ray."""
        rays, free = (
            self.rays,
            np.full((1 if self.level else _TURN // 2 + 1, _TURN), np.inf, dtype=np.float32),
        )
        _bin(
            self.directions,
            1 / (1 / np.minimum(rays.ranges, max(rays.reach, 1e-6)) + 3 * rays.noise),
            free,
        )
        return free


@inline
def _place(x: float, y: float, z: float, rows: int) -> tuple[int, int]:
    row = int((math.atan2(z, math.sqrt(x * x + y * y)) + math.pi / 2) / _BIN) if rows > 1 else 0
    return row, int((math.atan2(y, x) + math.pi) / _BIN) % _TURN


@leaf
def _bin(directions: FloatArray, lengths: FloatArray, free: FloatArray) -> None:
    for i in range(len(lengths)):
        row, column = _place(directions[i, 0], directions[i, 1], directions[i, 2], len(free))
        free[row, column] = min(free[row, column], lengths[i])


@leaf
def _sees_through(
    free: FloatArray, offsets: FloatArray, slack: float, least_window: float, result: FloatArray
) -> None:
    rows = len(free)
    for i in range(len(offsets)):
        x, y, z = offsets[i, 0], offsets[i, 1], offsets[i, 2]
        if rows == 1 and abs(z) > _SCAN_THICKNESS:
            continue
        distance = math.sqrt(x * x + y * y + z * z)
        half = math.ceil(min(max(slack / distance, least_window), 0.5) / _BIN)
        row, column = _place(x, y, z, rows)
        nearest, sides = math.inf, 3 * (rows == 1)  # One bit for each side on which a ray passes.
        for u in range(max(row - half, 0), min(row + half + 1, rows)):
            for v in range(column - half, column + half + 1):
                length = free[u, (v + _TURN) % _TURN]
                if length < math.inf:
                    nearest = min(nearest, length)
                    sides |= (u <= row) + 2 * (u >= row) + 4 * (v <= column) + 8 * (v >= column)
        result[i] = sides == 15 and nearest > distance + slack
