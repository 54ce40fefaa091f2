"""Storage for factors that hold many stamped measurements, in arrays that kernels can read."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf


class MeasurementTable:
    """M measurements in the order of their stamps. Each field is an array with a row for each."""

    def __init__(self, value_size: int, weight_size: int) -> None:
        self.stamps = np.empty(0)  # seconds
        self.values = np.empty((0, value_size))  # what was measured
        self.weights = np.empty((0, weight_size))  # the square root information, flat or diagonal
        self.gates = np.empty(0)  # the sigmas at which a robust loss sets in, if the factor has one

    def insert(
        self, stamp: float, value: FloatArray, weight: FloatArray, gate: float = math.inf
    ) -> None:
        """Add a measurement, which may be older than others. Both arrays have one dimension."""
        # The copies have one type for Numba, whatever is passed, so it never compiles in motion.
        self.stamps, self.values, self.weights, self.gates = _with_row(
            self.stamps,
            self.values,
            self.weights,
            self.gates,
            float(stamp),
            np.array(value, float),
            np.array(weight, float),
            float(gate),
        )

    def drop_until(self, stamp: float) -> None:
        """Drop the measurements that are stamped at or before `stamp`."""
        first = self.stamps.searchsorted(stamp, side="right")
        self.stamps = self.stamps[first:]
        self.values = self.values[first:]
        self.weights = self.weights[first:]
        self.gates = self.gates[first:]


@leaf
def rows_within(stamps: FloatArray, interval_times: FloatArray) -> tuple[int, int]:
    """The range of the rows that are stamped after an interval's start, and up to its end."""
    return _bisect_right(stamps, interval_times[0]), _bisect_right(stamps, interval_times[1])


@leaf
def _bisect_right(stamps: FloatArray, stamp: float) -> int:
    """How many of the ascending `stamps` are at or before `stamp`."""
    low, high = 0, len(stamps)
    while low < high:
        middle = (low + high) // 2
        if stamps[middle] <= stamp:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _with_row(
    stamps: FloatArray,
    values: FloatArray,
    weights: FloatArray,
    gates: FloatArray,
    stamp: float,
    value: FloatArray,
    weight: FloatArray,
    gate: float,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Copies of the table's fields, with one more row in its place."""
    index = _bisect_right(stamps, stamp)
    return (
        _with_number(stamps, index, stamp),
        _with_vector(values, index, value),
        _with_vector(weights, index, weight),
        _with_number(gates, index, gate),
    )


@kernel
def _with_number(numbers: FloatArray, index: int, number: float) -> FloatArray:
    result = np.empty(len(numbers) + 1)
    for i in range(len(numbers)):
        result[i if i < index else i + 1] = numbers[i]
    result[index] = number
    return result


@kernel
def _with_vector(vectors: FloatArray, index: int, vector: FloatArray) -> FloatArray:
    result = np.empty((len(vectors) + 1, vectors.shape[1]))
    for i in range(len(vectors)):
        row = i if i < index else i + 1
        for k in range(vectors.shape[1]):
            result[row, k] = vectors[i, k]
    for k in range(len(vector)):
        result[index, k] = vector[k]
    return result
