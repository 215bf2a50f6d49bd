"""Haben's seven features of a year of load, as Toffanin gives them (2016, equations 3.23 to 3.26)."""

import numpy as np

from meter_assets.methods.synthesis.calendar import Calendar

PERIOD_STARTS = (6.5, 9.0, 15.5, 22.5)
"""Breakfast, daytime, evening and overnight begin at these hours."""


def period_means(days: np.ndarray) -> np.ndarray:
    """From (..., days, slots), each day's mean load overnight, at breakfast, by day and in the evening."""
    hour = np.arange(days.shape[-1]) * 24 / days.shape[-1]
    period = np.searchsorted(PERIOD_STARTS, hour, side="right") % 4
    return np.stack([days[..., period == index].mean(axis=-1) for index in range(4)], axis=-1)


def haben_features(periods: np.ndarray, mean_load: np.ndarray, calendar: Calendar) -> np.ndarray:
    """From period means shaped (buildings, days, 4) with no NaN, (buildings, 7).

    The features are the four periods' load relative to `mean_load`, the mean relative deviation, the seasonal score
    and the weekend score. The seasonal score compares December to February with June to August, and is 0 until both
    have been seen.
    """
    usual = periods.mean(axis=1)
    divisor = np.maximum(usual, 1e-9)

    def contrast(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if not (first.any() and second.any()):
            return np.zeros(len(periods))
        return (np.abs(periods[:, first].mean(axis=1) - periods[:, second].mean(axis=1)) / divisor).sum(axis=1)

    return np.column_stack(
        [
            usual / np.maximum(mean_load, 1e-9)[:, None],
            (periods.std(axis=1) / divisor).mean(axis=1),
            contrast(np.isin(calendar.month, (11, 0, 1)), np.isin(calendar.month, (5, 6, 7))),
            contrast(~calendar.is_weekend, calendar.is_weekend),
        ]
    )
