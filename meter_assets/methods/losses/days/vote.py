"""The majority vote over consecutive days (Villar-Rodriguez et al. 2017, 4.1)."""

import numpy as np


def confirm(scores: np.ndarray, days: int = 3) -> np.ndarray:
    """True where most of a day and the days just before it, along the last axis, score above 0.

    A day that could not be judged, or that lies before the first, counts against confirming.

    >>> confirm(np.array([1, -1, 1, 1, -1, np.nan]))
    array([False, False,  True,  True,  True, False])
    """
    votes = np.pad(scores > 0, [*[(0, 0)] * (scores.ndim - 1), (days - 1, 0)])
    return 2 * np.sum([votes[..., k : k + scores.shape[-1]] for k in range(days)], axis=0) > days
