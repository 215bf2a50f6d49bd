"""Which feeder a meter is really on: the one whose unexplained gap follows its readings, kWh for kWh."""

import numpy as np

_LEAST_SCORE = 6.0  # standard errors; every feeder is tried
_SAME_SIZE = 0.3  # the gap may show this much more or less than each kWh, since the neighbours take up some
_LEAST_INTERVALS = 100


def best_feeders(load: np.ndarray, gaps: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """For meters (M, T) and gaps (F, T), each meter's feeder, or -1 if none but its own (M, F) fits.

    Steps from one interval to the next are compared, because all homes keep much the same hours.
    """
    steps, gap_steps = np.diff(load, axis=1), np.diff(gaps, axis=1)
    known, gap_known = np.isfinite(steps).astype(float), np.isfinite(gap_steps).astype(float)
    steps, gap_steps = np.nan_to_num(steps), np.nan_to_num(gap_steps)
    count, size = known @ gap_known.T, np.maximum(steps**2 @ gap_known.T, 1e-12)
    share = steps @ gap_steps.T / size
    noise = np.maximum(known @ gap_steps.T**2 - share**2 * size, 1e-12) / np.maximum(count, 1)
    error = np.sqrt(noise / size)
    fits = (count >= _LEAST_INTERVALS) & (share > _LEAST_SCORE * error) & (np.abs(share - 1) < _SAME_SIZE + 2 * error)
    score = np.where(fits & ~is_own, share / error, 0)
    return np.where(score.any(axis=1), score.argmax(axis=1), -1)
