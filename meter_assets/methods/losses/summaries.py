"""A meter's week in a few numbers, so that half a year of history is cheap to look back on.

The numbers are those that tampering moves and habits mostly do not: the floor of the day, how often a reading is
zero or repeats, how rough the curve is.
"""

from enum import IntEnum

import numpy as np
from numba import njit, prange

BANDS = 6
BAND_HOURS = 24 // BANDS
LEAST_KW = 0.002
"""Added before taking logarithms, so that a zero is very low rather than infinitely low."""
MIN_MEASURED_SHARE = 0.75


class Figure(IntEnum):
    """Positions in a summary. Figures before ZERO_SHARE are in kW; BAND and BAND_LOW each start a run of six."""

    MEAN = 0
    TYPICAL = 1
    BASE = 2
    LOWEST = 3
    HIGHEST = 4
    BAND = 5
    BAND_LOW = 11
    ZERO_SHARE = 17
    TOP_SHARE = 18
    REPEAT_SHARE = 19
    STEADY_SHARE = 20
    ROUGHNESS = 21
    SPREAD = 22
    BASE_SPREAD = 23
    DAY_SPREAD = 24
    DAYS = 25


N_FIGURES = Figure.DAYS + 1
_IS_GEOMETRIC = np.isin(np.arange(N_FIGURES), [1, 2, 3, 4, *range(Figure.BAND_LOW, Figure.ZERO_SHARE)])


def usable_days(kwh: np.ndarray) -> np.ndarray:
    """Mask of the days (..., S) with enough measured readings to be judged. NaN is a reading not measured."""
    return np.isfinite(kwh).sum(axis=-1) >= MIN_MEASURED_SHARE * kwh.shape[-1]


def summarise_weeks(kwh: np.ndarray) -> np.ndarray:
    """Summaries (M, W, N_FIGURES) of days (M, 7W, S). A week with no usable day is NaN, with DAYS = 0.

    Each figure is worked out day by day and averaged over the usable days, so a part week compares with whole ones.
    """
    kw = np.maximum(kwh * np.float32(kwh.shape[-1] / 24), 0, dtype=np.float32)
    weeks = kw.reshape(-1, 7, kw.shape[-1])
    summaries = _summarise(weeks, np.log(weeks + np.float32(LEAST_KW)), _IS_GEOMETRIC)
    return summaries.reshape(len(kwh), kwh.shape[1] // 7, N_FIGURES)


@njit(cache=True, parallel=True)
def _summarise(kw: np.ndarray, logs: np.ndarray, is_geometric: np.ndarray) -> np.ndarray:
    out = np.empty((len(kw), N_FIGURES), np.float32)
    for week in prange(len(kw)):
        _summarise_week(kw[week], logs[week], is_geometric, out[week])
    return out


@njit(cache=True, error_model="numpy")
def _summarise_week(kw: np.ndarray, logs: np.ndarray, is_geometric: np.ndarray, out: np.ndarray) -> None:
    day, total, count = np.zeros(N_FIGURES), np.zeros(N_FIGURES), np.zeros(N_FIGURES)
    for d in range(7):
        if not _describe_day(kw[d], logs[d], day):
            continue
        _describe_floors(kw[d], logs[d], day)
        day[Figure.BASE_SPREAD.value] = day[Figure.BASE.value] ** 2
        day[Figure.DAY_SPREAD.value] = day[Figure.TYPICAL.value] ** 2
        for f in range(N_FIGURES):
            if np.isfinite(day[f]):
                total[f] += day[f]
                count[f] += 1
    for f in range(N_FIGURES):
        total[f] /= count[f]
        out[f] = max(np.exp(total[f]) - LEAST_KW, 0.0) if is_geometric[f] and count[f] else total[f]
    out[Figure.BASE_SPREAD.value] = np.sqrt(abs(total[Figure.BASE_SPREAD.value] - total[Figure.BASE.value] ** 2))
    out[Figure.DAY_SPREAD.value] = np.sqrt(abs(total[Figure.DAY_SPREAD.value] - total[Figure.TYPICAL.value] ** 2))
    out[Figure.DAYS.value] = count[Figure.MEAN.value]


@njit(cache=True, error_model="numpy")
def _describe_day(kw: np.ndarray, logs: np.ndarray, out: np.ndarray) -> bool:
    """Level and texture of one day. False if too little of it was measured."""
    n = zeros = at_top = steps = repeats = steady = 0
    total = log_total = log_squares = movement = 0.0
    lowest, highest = np.inf, -np.inf
    for s in range(len(kw)):
        if np.isnan(kw[s]):
            continue
        level = np.float64(logs[s])
        n += 1
        total += kw[s]
        log_total += level
        log_squares += level * level
        zeros += kw[s] == 0
        lowest, highest = min(lowest, level), max(highest, level)
        if s and not np.isnan(kw[s - 1]):
            step = abs(level - logs[s - 1])
            steps += 1
            movement += step
            repeats += (step == 0) & (kw[s] > 0)
            steady += step < 0.1
    if n < MIN_MEASURED_SHARE * len(kw):
        return False
    for s in range(len(kw)):
        at_top += (logs[s] >= highest - 0.005) & (kw[s] > 0)
    out[Figure.MEAN.value] = total / n
    out[Figure.TYPICAL.value] = log_total / n
    out[Figure.LOWEST.value] = lowest
    out[Figure.HIGHEST.value] = highest
    out[Figure.ZERO_SHARE.value] = zeros / n
    out[Figure.TOP_SHARE.value] = at_top / n
    out[Figure.REPEAT_SHARE.value] = repeats / steps
    out[Figure.STEADY_SHARE.value] = steady / steps
    out[Figure.ROUGHNESS.value] = movement / steps
    out[Figure.SPREAD.value] = np.sqrt(abs(log_squares / n - (log_total / n) ** 2))
    return True


@njit(cache=True, error_model="numpy")
def _describe_floors(kw: np.ndarray, logs: np.ndarray, out: np.ndarray) -> None:
    """Each band's mean and lowest reading, and the base load: the quietest three hours, a fridge's cycle or more."""
    width = len(kw) // BANDS
    for band in range(BANDS):
        n, total, lowest = 0, 0.0, np.inf
        for s in range(band * width, (band + 1) * width):
            if not np.isnan(kw[s]):
                n += 1
                total += kw[s]
                lowest = min(lowest, np.float64(logs[s]))
        out[Figure.BAND.value + band] = total / n
        out[Figure.BAND_LOW.value + band] = lowest
    span = len(kw) // 8
    run, total, quietest = 0, 0.0, np.inf
    for s in range(len(kw)):
        if np.isnan(kw[s]):
            run, total = 0, 0.0
            continue
        run += 1
        total += kw[s]
        if run > span:
            total -= kw[s - span]
        if run >= span:
            quietest = min(quietest, total)
    out[Figure.BASE.value] = np.log(max(quietest, 0.0) / span + LEAST_KW)
