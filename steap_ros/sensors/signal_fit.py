"""What noisy samples say about a signal: their noise, and straight lines fitted to the latest."""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry.history import History

_NOISE_SAMPLES = 100
_NOISE_PERIOD = 0.25  # seconds for which an estimate of the noise is kept
_CUBIC_SAMPLES = 4  # A third difference takes this many.
_MEDIAN_OF_HALF_NORMAL = 0.6745
_MAX_WINDOW = 4.0  # seconds
_SMOOTHING_COUNTS = (6, 12, 24, 48, 96)  # samples
_AGREEMENT_SIGMAS = 2.5
_STAMP_TOLERANCE = 1e-6  # seconds


class Line(NamedTuple):
    """A least-squares line through some samples of k signals. Each array is (k,)."""

    value: FloatArray  # at the last sample
    value_sigma: FloatArray
    slope: FloatArray  # a second
    slope_sigma: FloatArray
    began: float  # the stamp of the first sample


class SignalFit:
    """Reads a history of k signals, each with white noise of its own, at any rate."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._noise = np.empty(0)
        self._noise_stamp = -math.inf
        self._period = math.inf

    @property
    def noise(self) -> FloatArray:
        """(k,) the standard deviation of one sample. The history must not be empty."""
        self._refresh()
        return self._noise

    def window(self, slope_sigma: float, at_least: float) -> float:
        """The seconds of samples that give every slope to within `slope_sigma`."""
        variance = float(self.noise.max()) ** 2
        if not variance:
            return at_least
        # The slope of n samples over T seconds has the variance 12 sigma^2 / (n T^2).
        seconds = math.pow(12 * variance * self._period / slope_sigma**2, 1 / 3)
        return min(max(seconds, at_least), _MAX_WINDOW)

    def line(self, seconds: float) -> Line:
        """The line through the samples of the last `seconds`, or through the last two."""
        count = self.history.count_since(self.history.latest_stamp - seconds - _STAMP_TOLERANCE)
        return self._line(max(count, 2))

    def smoothed(self, stamp: float, sigma: float) -> tuple[FloatArray, FloatArray]:
        """The (k,) values at a recent stamp, and their (k,) sigmas, which aim at `sigma`.

        Each comes from the longest line that agrees with all the shorter ones. So a signal that
        stands is averaged for long, and one that speeds up lags by no more than its noise.
        """
        values, sigmas = self.history.at(stamp), self.noise
        low, high = values - _AGREEMENT_SIGMAS * sigmas, values + _AGREEMENT_SIGMAS * sigmas
        is_open = sigmas > sigma
        for count in _SMOOTHING_COUNTS:
            if not is_open.any():
                break
            line = self._line(count)
            fitted = line.value + line.slope * min(stamp - self.history.latest_stamp, 0.0)
            is_open &= (low <= fitted) & (fitted <= high) & (line.began <= stamp)
            values = np.where(is_open, fitted, values)
            sigmas = np.where(is_open, line.value_sigma, sigmas)
            low = np.maximum(low, values - _AGREEMENT_SIGMAS * sigmas)
            high = np.minimum(high, values + _AGREEMENT_SIGMAS * sigmas)
            is_open &= sigmas > sigma
        return values, sigmas

    def _line(self, count: int) -> Line:
        stamps, values = self.history.newest(count)
        noise = self.noise
        if len(stamps) < 2:
            return Line(values[0], noise, 0 * noise, noise + math.inf, float(stamps[0]))
        times = stamps - stamps[-1]
        times -= times.mean()
        spread = float(times @ times)
        slope = times @ (values - values[-1]) / spread
        value = values.mean(axis=0) + slope * times[-1]
        value_sigma = noise * math.sqrt(1 / len(times) + times[-1] ** 2 / spread)
        return Line(value, value_sigma, slope, noise / math.sqrt(spread), float(stamps[0]))

    def _refresh(self) -> None:
        """Third differences leave only the noise of a smooth motion. Their median ignores jolts."""
        latest = self.history.latest_stamp
        if 0 <= latest - self._noise_stamp < _NOISE_PERIOD:
            return
        stamps, values = self.history.newest(_NOISE_SAMPLES)
        if len(stamps) < _CUBIC_SAMPLES:
            self._noise = np.zeros(values.shape[1])
            return
        rows = np.arange(len(stamps) - _CUBIC_SAMPLES + 1)[:, None] + np.arange(_CUBIC_SAMPLES)
        gaps = stamps[rows][:, :, None] - stamps[rows][:, None, :] + np.eye(_CUBIC_SAMPLES)
        weights = 1 / gaps.prod(axis=2)  # those of divided differences, for uneven stamps
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        differences = np.einsum("ni,nik->nk", weights, values[rows] - values[rows[:, :1]])
        self._noise = np.median(np.abs(differences), axis=0) / _MEDIAN_OF_HALF_NORMAL
        self._period = float(stamps[-1] - stamps[0]) / (len(stamps) - 1)
        self._noise_stamp = latest
