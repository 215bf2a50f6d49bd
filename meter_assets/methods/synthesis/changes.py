"""The season of a meter whose use has changed: what its earlier dates would have been, had the change come before."""

from typing import NamedTuple

import numpy as np

from meter_assets.methods.synthesis.stand_ins import YEAR_DAYS

FEWEST_DAYS_SINCE = 21  # to learn a meter's new ways from
_JUNE_SOLSTICE = 171  # days into the year
_FULL_SWING_LATITUDE = 65  # where midwinter has no sun to speak of
_LEAST_SEASON = 0.15  # of a mean day's sun, or of its need for heat
_MOST_OVER_SEEN = 3.0  # a summer says too little of a heater to go further
_OF_ANY_SEASON = ("car", "battery", "vacancy")
_LEAST_LEFT = 0.1  # of its use, that a home with solar panels still imports


class Changes(NamedTuple):
    """For each meter, the day of the history on which its change began (0 for none), and the likely cause."""

    since: np.ndarray
    cause: np.ndarray
    latitude: float = 0.0

    def take(self, rows: np.ndarray) -> "Changes":
        return Changes(self.since[rows], self.cause[rows], self.latitude)

    def days_since(self, is_usable: np.ndarray) -> np.ndarray:
        """The usable days, (meters, days), that show each meter as it now is."""
        return is_usable & (np.arange(is_usable.shape[1]) >= self.since[:, None])

    def learnable(self, is_usable: np.ndarray) -> "Changes":
        """Less those with too few days since."""
        return self._replace(since=self.since * (self.days_since(is_usable).sum(axis=1) >= FEWEST_DAYS_SINCE))


def carry_season(
    before: np.ndarray, after: np.ndarray, knots: np.ndarray, first_day: int, changes: Changes
) -> np.ndarray:
    """Levels, (meters, knots), from those learnt before and after each change. `knots` are days of the history.

    A rise is a new load, and is added to the old season: evenly, or most in winter if it is heating. Solar panels
    take most away in summer. Any other fall scales the old season.
    """
    is_after = knots >= changes.since[:, None]
    is_compared = is_after & (knots > knots[-1] - YEAR_DAYS)
    last_year = np.stack([np.interp(knots - YEAR_DAYS, knots, level) for level in before])
    unchanged = np.where(knots >= YEAR_DAYS, last_year, before)

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * is_compared).sum(axis=1, keepdims=True) / is_compared.sum(axis=1, keepdims=True)

    summer = np.cos(2 * np.pi * (first_day + knots - _JUNE_SOLSTICE) / YEAR_DAYS)
    summer *= np.clip(changes.latitude / _FULL_SWING_LATITUDE, -1, 1)
    extra, is_solar = mean(after) - mean(unchanged), changes.cause[:, None] == "solar"
    # With no year before to compare with, a rise in autumn or a fall in spring may be only this home's own winter.
    summer_before = (summer * ~is_after).sum(axis=1, keepdims=True) / (~is_after).sum(axis=1, keepdims=True)
    may_be_season = (changes.since[:, None] < YEAR_DAYS) & (extra * (mean(summer) - summer_before) < 0)
    may_be_season &= ~np.isin(changes.cause, _OF_ANY_SEASON)[:, None]
    leaning = np.select([may_be_season, is_solar, changes.cause[:, None] == "heating"], [-np.sign(extra), 1, -1])
    season = np.maximum(1 + summer * leaning, _LEAST_SEASON)
    seasonal = extra * np.minimum(season / mean(season), _MOST_OVER_SEEN)
    # A cause is only a guess: a car that charges every night looks like a storage heater. The weeks since decide.
    fits_better = mean((after - unchanged - seasonal) ** 2) < mean((after - unchanged - extra) ** 2)
    added = np.maximum(before + np.where(may_be_season | fits_better, seasonal, extra), _LEAST_LEFT * before)
    scaled = before * mean(after) / np.maximum(mean(unchanged), 1e-9)
    return np.where(is_after, after, np.where((extra > 0) | is_solar | may_be_season, added, scaled))
