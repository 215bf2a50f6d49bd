"""The cycles in a series: autocorrelation, periodogram and Morlet scalogram (Farrugia 2020, section 2.2).

A series is evenly spaced, such as daily totals, and NaN marks a gap. Lags and periods count its steps.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

_LEAST_POWER = 0.005  # of the whole. A smaller peak may be real, but can't be seen in the load


@dataclass(frozen=True)
class Periodogram:
    """Power at each Fourier frequency above zero, from the longest period to the shortest."""

    periods: np.ndarray
    power: np.ndarray


@dataclass(frozen=True)
class Scalogram:
    """Wavelet power as (periods, steps), in multiples of the series' variance. NaN in a gap."""

    periods: np.ndarray
    power: np.ndarray
    cone: np.ndarray
    """At each step, the longest period that the ends of the series leave undisturbed."""
    significant_power: float
    """White noise passes this at 5% of points."""


def autocorrelation(series: np.ndarray, max_lag: int) -> np.ndarray:
    """Equation 2.2 at lags 0 to `max_lag`, or to the end of the series. A constant series gives NaN.

    >>> autocorrelation(np.array([1.0, 3.0, 1.0, 3.0]), 2).tolist()
    [1.0, -0.75, 0.5]
    """
    centred = _deviations(series)
    sums = np.correlate(centred, centred, "full")[len(series) - 1 :][: max_lag + 1]
    return sums / sums[0] if sums[0] else np.full(len(sums), np.nan)


def significance_level(observations: int, *, confidence: float = 0.95) -> float:
    """Equation 2.3: an autocorrelation nearer to zero than this could be chance."""
    return NormalDist().inv_cdf((1 + confidence) / 2) / observations**0.5


def periodogram(series: np.ndarray, *, cycle: int = 7) -> Periodogram:
    """Equation 2.5 on the latest whole number of `cycle`s, so that the cycle's power does not leak.

    The thesis assumes that there is no trend. Here a straight one is taken out.
    """
    count = len(series) - len(series) % cycle if len(series) >= cycle else len(series)
    spectrum = np.fft.rfft(_deviations(series[len(series) - count :], detrend=True))[1:]
    return Periodogram(count / np.arange(1, len(spectrum) + 1), np.abs(spectrum) ** 2 / count)


def main_periods(spectrum: Periodogram, *, most: int = 3, significance: float | None = 0.01) -> np.ndarray:
    """Places of the strongest peaks that fit three times in the series and stand clear of its noise.

    The thesis ranks by power alone, as `significance=None` does, which names periods in any series. Load drifts, so
    the noise is taken to be first-order autoregressive, and the test allows for the number of frequencies tried.
    """
    power = spectrum.power
    if len(power) < 7 or not power.any():
        return np.array([], int)
    # A floor fitted to few frequencies is itself uncertain, so the bar is raised for a short series.
    multiple = np.log(len(power) / significance) * (1 + 20 / len(power)) if significance else 0
    is_clear = power > multiple * _noise_floor(spectrum)
    padded = np.pad(power, 1)
    is_peak = (power >= padded[:-2]) & (power > padded[2:]) & (power > _LEAST_POWER * power.sum())
    places = np.flatnonzero(is_clear & is_peak & (np.arange(1, len(power) + 1) >= 3))
    return places[np.argsort(-power[places])][:most]


def scalogram(series: np.ndarray, *, omega: float = 6.0, per_octave: int = 6) -> Scalogram:
    """Equations 2.6 and 2.7, computed by FFT, for periods from two steps to half the series."""
    centred, count = _deviations(series), len(series)
    periods = 2 * 2 ** (np.arange(int(per_octave * np.log2(max(count / 4, 1))) + 1) / per_octave)
    period_per_scale = 4 * np.pi / (omega + np.sqrt(2 + omega**2))
    scales = periods[:, None] / period_per_scale
    padded = 2 ** int(np.ceil(np.log2(3 * count)))  # so that the two ends don't wrap round to meet
    angles = 2 * np.pi * np.arange(padded) / padded
    wavelets = np.pi**-0.25 * np.sqrt(2 * np.pi * scales) * np.exp(-((scales * angles - omega) ** 2) / 2)
    power = np.abs(np.fft.ifft(np.fft.fft(centred, padded) * wavelets)[:, :count]) ** 2
    is_known = np.isfinite(series)
    variance = (centred**2).sum() / max(is_known.sum(), 1)
    to_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    cone = period_per_scale * to_edge / np.sqrt(2)
    return Scalogram(periods, np.where(is_known, power / (variance or np.nan), np.nan), cone, -np.log(0.05))


def _noise_floor(spectrum: Periodogram) -> np.ndarray:
    """The autoregressive spectrum that fits best. Medians keep the peaks from lifting it."""
    memory = np.linspace(-0.5, 0.98, 38)[:, None]
    shapes = 1 / (1 + memory**2 - 2 * memory * np.cos(2 * np.pi / spectrum.periods))
    residuals = np.log(np.maximum(spectrum.power, 1e-12 * spectrum.power.max()) / shapes)
    levels = np.median(residuals, axis=1, keepdims=True)
    best = np.abs(residuals - levels).mean(axis=1).argmin()
    return shapes[best] * np.exp(levels[best]) / np.log(2)


def _deviations(series: np.ndarray, *, detrend: bool = False) -> np.ndarray:
    """Departures from the mean, or from a straight line. Gaps and rounding error are zero."""
    steps = np.flatnonzero(np.isfinite(series))
    deviations = np.zeros(len(series))
    if len(steps) > 1:
        known, time = series[steps].astype(np.float64), steps - steps.mean()
        rest = known - known.mean() - (time * (time @ known) / (time @ time) if detrend else 0)
        if np.abs(rest).max() > 1e-9 * np.abs(known).max():
            deviations[steps] = rest
    return deviations
