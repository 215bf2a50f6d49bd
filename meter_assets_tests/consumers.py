"""Simulated consumers of three clear kinds, as (meters, days, slots) from a Monday."""

import numpy as np

KINDS = ("evening", "weekday daytime", "night")


def consumers(kinds, weeks, slots=24, seed=0):
    """kWh for each entry of `kinds`, an index into KINDS."""
    rng = np.random.default_rng(seed)
    hour, is_weekday = np.arange(slots) * 24 / slots, (np.arange(7 * weeks) % 7 < 5)[:, None]
    busy = np.broadcast_arrays((hour >= 18) & (hour < 23), is_weekday & (hour >= 9) & (hour < 17), hour < 5)
    kw = (0.2 + 1.5 * np.array(busy)[list(kinds)]) * rng.uniform(0.8, 1.25, (len(kinds), 1, 1))
    return (kw * rng.gamma(30, 1 / 30, kw.shape) * 24 / slots).round(3)
