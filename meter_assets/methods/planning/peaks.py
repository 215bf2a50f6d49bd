"""What planners keep of a load: its peak, its energy and its time over a rating; and the peak for each customer."""

import numpy as np

INTERVAL = (0.05, 0.5, 0.95)  # the quantiles of a 90% interval and its middle
DRAWS = 100  # for a stored interval
GROUP_SIZES = (1, 2, 3, 5, 10, 15, 20, 30, 50, 100)
_GROUPS = 100  # of each size


class Peaks:
    """Running figures of one feeder's draws, so that their series need not be kept."""

    def __init__(self, draws: int, limit_kwh: float) -> None:
        """`limit_kwh` is the energy of an interval at the rating, or NaN."""
        self.limit_kwh = limit_kwh
        self.peak_kwh, self.peak_interval = np.full(draws, -np.inf), np.zeros(draws, int)
        self.energy_kwh, self.intervals_over = np.zeros(draws), np.zeros(draws, int)

    def add(self, kwh: np.ndarray, first_interval: int, draws: slice = slice(None)) -> None:
        """Take in (draws, intervals), of which those that are NaN don't count."""
        known = np.where(np.isnan(kwh), -np.inf, kwh)
        peak = known.max(axis=1)
        is_higher = peak > self.peak_kwh[draws]
        self.peak_interval[draws][is_higher] = first_interval + known.argmax(axis=1)[is_higher]
        self.peak_kwh[draws][is_higher] = peak[is_higher]
        self.energy_kwh[draws] += np.nansum(kwh, axis=1)
        self.intervals_over[draws] += (known > self.limit_kwh).sum(axis=1)


def diversified_peaks(kwh: np.ndarray, rng: np.random.Generator) -> dict[int, np.ndarray]:
    """By group size, the peak kWh for each customer in random groups of the rows of (customers, intervals).

    Its mean is the after-diversity maximum demand (ADMD). A size over half of the customers is left out, since all
    its groups would be much the same.
    """
    sizes = [size for size in GROUP_SIZES if 2 * size <= len(kwh)]
    peaks = np.zeros((len(sizes), _GROUPS))
    for group in range(_GROUPS):
        members, total = rng.permutation(len(kwh)), np.zeros(kwh.shape[1], kwh.dtype)
        for row, (smaller, size) in enumerate(zip([0, *sizes], sizes, strict=False)):
            total += kwh[members[smaller:size]].sum(axis=0)
            peaks[row, group] = total.max() / size
    return dict(zip(sizes, peaks, strict=True))
