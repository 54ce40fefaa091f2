"""Storage for factors that hold one row of numbers a measurement."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf


class MeasurementRows:
    """Rows in the order of their first column, a stamp in seconds."""

    def __init__(self, columns: int) -> None:
        self.rows = np.empty((0, 1 + columns))

    def insert(self, stamp: float, *values: FloatArray) -> None:
        """Add the row of the flattened `values`."""
        self.rows = _inserted(self.rows, float(stamp), np.concatenate(values, axis=None))

    def forget(self, until: float) -> None:
        """Drop the rows stamped at or before `until`."""
        self.rows = self.rows[self.rows[:, 0].searchsorted(until, side="right") :]


@leaf
def _count_until(rows: FloatArray, stamp: float) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle, 0] <= stamp else (low, middle)
    return low


@kernel
def _inserted(rows: FloatArray, stamp: float, values: FloatArray) -> FloatArray:
    result, index = np.empty((len(rows) + 1, rows.shape[1])), _count_until(rows, stamp)
    for i in range(len(rows)):
        for k in range(rows.shape[1]):
            result[i + (i >= index), k] = rows[i, k]
    result[index, 0] = stamp
    for k in range(len(values)):
        result[index, 1 + k] = values[k]
    return result


@leaf
def rows_within(rows: FloatArray, span: FloatArray) -> tuple[int, int]:
    """The range of rows stamped after an interval's start, and up to its end."""
    return _count_until(rows, span[0]), _count_until(rows, span[1])
