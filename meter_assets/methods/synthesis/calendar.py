"""Consecutive local days, and what is known about them."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from meter_assets.methods.days_off import FIRST_REST, SATURDAY_AND_SUNDAY, Weekend, day_kinds

HOLIDAY = 7
DAY_KINDS = 8
MONTHS = 12


@dataclass(frozen=True)
class Calendar:
    """Local days from `first_day`, counted from 1970-01-01, with their public holidays and mean temperature."""

    first_day: int
    is_holiday: np.ndarray
    temperature_c: np.ndarray
    """NaN where it is not known."""
    weekend: Weekend = SATURDAY_AND_SUNDAY

    @classmethod
    def plain(cls, first_day: str | date, n_days: int) -> "Calendar":
        """Days with no holidays and no weather."""
        number = int(np.datetime64(first_day, "D").astype(np.int64))
        return cls(number, np.zeros(n_days, dtype=bool), np.full(n_days, np.nan))

    def __len__(self) -> int:
        return len(self.is_holiday)

    def part(self, start: int, stop: int) -> "Calendar":
        """The days from position `start` up to `stop`."""
        return Calendar(
            self.first_day + start, self.is_holiday[start:stop], self.temperature_c[start:stop], self.weekend
        )

    def require_whole_weeks(self) -> None:
        if not len(self) or self.weekday[0] != 0 or len(self) % 7:
            raise ValueError("the calendar must be whole weeks, from a Monday to a Sunday")

    @property
    def days(self) -> np.ndarray:
        return self.first_day + np.arange(len(self))

    @property
    def weekday(self) -> np.ndarray:
        """0 is Monday."""
        return (self.days + 3) % 7

    @property
    def kind(self) -> np.ndarray:
        """The day's place in the local week, or `HOLIDAY` for a public holiday on a working day."""
        return np.where(self.is_holiday & ~self.is_weekend, HOLIDAY, day_kinds(self.weekday, self.weekend))

    @property
    def is_weekend(self) -> np.ndarray:
        return np.isin(self.weekday, self.weekend)

    @property
    def is_rest(self) -> np.ndarray:
        return self.kind >= FIRST_REST

    @property
    def month(self) -> np.ndarray:
        """0 is January."""
        return self.days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % MONTHS
