"""Did the meters most like this one change with it? A mild spell halves every heated home's use, and few others'."""

import numpy as np

from meter_assets.methods.losses.inspection.history import SIDE_WEEKS, Change
from meter_assets.methods.losses.summaries import Figure

_LEAST_PEERS = 40
_FEWEST, _MOST = 7, 15  # look-alikes; their median shrugs off the thieves among them


def shared_part(change: Change, wanted: np.ndarray, peers: np.ndarray, movement: np.ndarray) -> np.ndarray:
    """For the `wanted` meters, the part of each one's step that its look-alikes took too: 0 for none, 1 for all.

    `peers` (P, W, N_FIGURES) are `comparable` summaries. Look-alikes are chosen on the weeks before the change.
    """
    shared = np.zeros(len(wanted))
    for weeks_ago in np.unique(change.weeks_ago[wanted]):
        onset = peers.shape[1] - 1 - weeks_ago
        sides = slice(max(onset - SIDE_WEEKS, 0), onset), slice(onset, onset + SIDE_WEEKS)
        before, after = (_day_weighted(peers[:, side], movement[side]) for side in sides)
        is_known = np.isfinite(before + after).all(axis=1)
        if is_known.sum() < _LEAST_PEERS:
            continue
        looks, steps = _looks(before[is_known]), (after - before)[is_known]
        count = int(np.clip(len(looks) // 25, _FEWEST, _MOST))
        for meter in np.flatnonzero(wanted & (change.weeks_ago == weeks_ago)):
            distances = ((looks - _looks(change.before[meter])) ** 2).sum(axis=1)
            step = change.after[meter] - change.before[meter]
            parts = (steps[np.argpartition(distances, count)[:count]] * step).sum(axis=1) / ((step**2).sum() + 1e-9)
            shared[meter] = np.median(parts)
    return shared


def _day_weighted(peers: np.ndarray, movement: np.ndarray) -> np.ndarray:
    values = peers[..., : Figure.DAYS] - movement
    days = peers[..., [Figure.DAYS]] * np.isfinite(values).all(axis=2, keepdims=True)
    total = days.sum(axis=1)
    return (np.nan_to_num(values) * days).sum(axis=1) / np.where(total > 0, total, np.nan)


def _looks(figures: np.ndarray) -> np.ndarray:
    """The day's shape and texture, with its size counted once rather than in every level."""
    size = figures[..., [Figure.MEAN]]
    return np.concatenate([size, figures[..., 1 : Figure.ZERO_SHARE] - size, 2 * figures[..., Figure.ZERO_SHARE :]], -1)
