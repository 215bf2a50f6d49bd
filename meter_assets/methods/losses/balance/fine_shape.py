"""Whether the gap's day gained the fine shape that a meter's day lost.

Every home has its own kettle at seven and its own timer at midnight. The balance's other tests can't see them: the
level is followed in bands of several hours, and the swings are what is left once the usual day is taken out.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import logsumexp

from meter_assets.methods.losses.balance.falls import Falls

_BROAD_HOURS = 3.5  # anything broader is left to the level
_INDEPENDENT = 0.5  # of a day's slots. At this share, honest meters' likelihood ratios average 1, as they should
_REAL_SHARES = np.array([0.2, 0.4, 0.6, 0.8])  # of a change in a meter's fine shape; the rest is chance and habit
_SHOWS = 0.8  # the share of thefts that take a fine shape with them. A steady load has none
_TINY = 1e-12


def log_ratios(use: np.ndarray, gap: np.ndarray, falls: Falls) -> np.ndarray:
    """(F,) For each fall, from the meters' `use` (N, days, slots) and the `gap` (days, slots). NaN is unknown."""
    slots, is_since = gap.shape[1], np.arange(len(gap)) >= falls.day[:, None]
    if slots == 1:
        return np.zeros(len(is_since))

    def fine_change(days: np.ndarray) -> np.ndarray:
        """(F, slots) The mean day since each fall less that before it, without its broad shape."""
        is_known = np.isfinite(days[..., 0])
        after, before = (
            side / np.maximum(side.sum(axis=1, keepdims=True), 1)
            for side in (is_since & is_known, ~is_since & is_known)
        )
        change = ((after - before)[:, None] @ np.where(is_known[..., None], days, 0))[:, 0]
        return change - uniform_filter1d(change, int(_BROAD_HOURS * slots / 24), axis=1, mode="wrap")

    lost = -fine_change(use[falls.meter])
    # Dusk moves the lights of all homes, and of the street.
    shared = fine_change(np.nansum(use, axis=0)) + lost
    shared /= np.linalg.norm(shared, axis=1, keepdims=True) + _TINY
    lost, gained = (one - shared * (one * shared).sum(axis=1, keepdims=True) for one in (lost, fine_change(gap)))
    left = ((gained - _REAL_SHARES[:, None, None] * lost) ** 2).sum(axis=2)
    by_share = _INDEPENDENT * slots / 2 * np.log(((gained**2).sum(axis=1) + _TINY) / (left + _TINY))
    return np.logaddexp(logsumexp(by_share, axis=0, b=_SHOWS / len(_REAL_SHARES)), np.log(1 - _SHOWS))
