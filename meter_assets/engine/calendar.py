"""Which weeks a site has, and on which of them the models are fitted."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from meter_assets.weeks import consecutive_runs, shift, weeks_between

ROSTER_WEEKS = 26  # how long a silent meter is remembered
FIT_CADENCE_WEEKS = 13
EARLY_FIT_AGES = (0, 1, 2, 4, 8)  # refit sooner while history is short


@dataclass(frozen=True)
class SiteCalendar:
    """The weeks from the first reading to the last, less any stretch in which every meter has been forgotten."""

    weeks: tuple[date, ...]
    starts: tuple[date, ...]  # the first week of each unbroken stretch
    fit_weeks: tuple[date, ...]

    @classmethod
    def of(cls, delivered: Sequence[date]) -> "SiteCalendar":
        remembered = set(delivered)
        for week, following in pairwise(sorted(delivered)):
            remembered.update(weeks_between(week, min(following, shift(week, ROSTER_WEEKS - 1))))
        stretches = consecutive_runs(remembered)
        fits = [
            week
            for stretch in stretches
            for age, week in enumerate(stretch)
            if age in EARLY_FIT_AGES or age % FIT_CADENCE_WEEKS == 0
        ]
        return cls(tuple(w for s in stretches for w in s), tuple(s[0] for s in stretches), tuple(fits))

    def between(self, first: date, last: date) -> tuple[date, ...]:
        return self.weeks[bisect_left(self.weeks, first) : bisect_right(self.weeks, last)]

    def start_of(self, week: date) -> date:
        """The first week of the history that leads up to `week`."""
        return self.starts[max(bisect_right(self.starts, week) - 1, 0)]

    def fit_week(self, week: date) -> date | None:
        """The week of the model that scores `week`."""
        later = bisect_right(self.fit_weeks, week)
        return self.fit_weeks[later - 1] if later else None

    def history_end(self, fit_week: date) -> date:
        """The last week that a fit learns from: the one before it, or the first week itself."""
        return fit_week if fit_week in self.starts else shift(fit_week, -1)
