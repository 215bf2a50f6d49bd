"""Tampering for part of the time spares the other hours or days, and they show how much the home is using.

This is the same-day adjustment of demand-response baselines. It only ever raises the expected use, because the hours
that look spared may have been touched too.
"""

import numpy as np

from meter_assets.methods.summaries import BAND_HOURS, BANDS, HOURS, Figure

_PART_TIME = ("slowed_at_times", "bypassed")
_ERROR = 0.1  # of the log of the energy that the spared hours imply, as measured on homes with planted thefts
_NO_BASE_LOAD = np.log(0.1)  # hours of zeros on most days. Scattered ones may be quiet moments, rounded down
_LEAST_WEEKS = 4  # over fewer, some hours or days are always high by chance
_MOST_ZEROS = 0.5  # of the readings. A supply that is mostly off is used in bursts, which can't be scaled up
_BANDS = slice(Figure.BAND.value, Figure.BAND_LOW.value)


def adjustment(
    guilt: str, step: np.ndarray, before: np.ndarray, after: np.ndarray, share: float, error: float
) -> float:
    """The factor on the expected use, of which the meter reports a `share`, and whose log has that standard `error`.

    `step` is each figure's, and `before` and `after` are the summaries of the weeks on each side of the change.
    """
    if guilt not in _PART_TIME or len(after) < _LEAST_WEEKS or np.nanmean(after[:, Figure.ZERO_SHARE]) > _MOST_ZEROS:
        return 1.0
    spared = np.fmax(step[Figure.BUSIEST_DAY], np.sort(step[_BANDS])[BANDS // 2 :].mean())
    used_over_reported = np.fmax(np.exp(spared - step[Figure.MEAN]), 1 / (1 - _lost_to_zeros(step, before, after)))
    return float(max(share * used_over_reported, 1) ** (error**2 / (error**2 + _ERROR**2)))


def _lost_to_zeros(step: np.ndarray, before: np.ndarray, after: np.ndarray) -> float:
    """The share of the energy that the new zeros would have held. They are put at the hours that fell."""
    falls, usual = np.maximum(-step[HOURS], 0), np.nansum(before[:, _BANDS], axis=0).repeat(BAND_HOURS)
    if not (step[Figure.BASE] < _NO_BASE_LOAD and falls.sum() > 0 and usual.sum() > 0):
        return 0.0
    zeros = np.nanmean(after[:, Figure.ZERO_SHARE]) - np.nanmean(before[:, Figure.ZERO_SHARE])
    return float(np.clip(zeros * np.average(usual, weights=falls) / usual.mean(), 0, _MOST_ZEROS))
