"""Local clock readings to instants and back, for whole arrays."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from meter_assets.ingest.series.rows import DAY, WEEK

EARLIEST = int(datetime(1972, 1, 1, tzinfo=UTC).timestamp())
LATEST = int(datetime(2080, 1, 1, tzinfo=UTC).timestamp())
_FAR = 2**50


@dataclass(frozen=True)
class Zone:
    """Clock changes as instants, with the UTC offset before and after each. The first and last are sentinels."""

    changes: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def to_wall(self, instants: np.ndarray) -> np.ndarray:
        return instants + self.after[np.searchsorted(self.changes, instants, "right") - 1]

    def next_change(self, wall: np.ndarray) -> np.ndarray:
        """For each clock reading, the first change whose skipped or repeated hour is not yet over."""
        return np.searchsorted(self.changes + np.maximum(self.before, self.after), wall, "right")

    def to_instant(self, wall: np.ndarray) -> np.ndarray:
        """A repeated clock reading is taken on its first pass, and a skipped one as if the clock had not changed."""
        return wall - self.before[self.next_change(wall)]

    def shift(self, wall: np.ndarray) -> np.ndarray:
        """The clock's jump in seconds where a reading is skipped (positive) or repeated (negative), otherwise 0."""
        change = self.next_change(wall)
        begins = self.changes + np.minimum(self.before, self.after)
        return np.where(wall >= begins[change], (self.after - self.before)[change], 0)

    def week_number(self, instants: np.ndarray) -> np.ndarray:
        """Local weeks since Monday 29 December 1969."""
        return (self.to_wall(instants) + 3 * DAY) // WEEK

    def week_start(self, numbers: np.ndarray) -> np.ndarray:
        return self.to_instant(numbers * WEEK - 3 * DAY)


@cache
def zone_named(name: str) -> Zone:
    zone = ZoneInfo(name)

    def offset(instant: int) -> int:
        return int((datetime.fromtimestamp(instant, zone).utcoffset() or timedelta()).total_seconds())

    changes, offsets = [-_FAR], [offset(EARLIEST)]
    for high in range(EARLIEST, LATEST + WEEK, WEEK):
        if offset(high) != offsets[-1]:
            low = high - WEEK
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            changes.append(high)
            offsets.append(offset(high))
    return Zone(np.array([*changes, _FAR]), np.array([offsets[0], *offsets]), np.array([*offsets, offsets[-1]]))
