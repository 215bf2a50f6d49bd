"""power_cuts: the hours in which groups of meters lost their supply together, and the readings without those hours.

Meters on time switches can read zero at the same hours every day, and so can several thieves, by chance. But they don't
all move to the same other hours on the same day.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.datasets.imputation.load import is_guessed, read_load, reading_steps
from meter_assets.datasets.imputation.tables import POWER_CUTS
from meter_assets.datasets.readings.roster import consumers_of
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.methods.clock import LONGEST_DAY_MINUTES
from meter_assets.methods.summaries import LARGEST_KWH
from meter_assets.weeks import weeks_between

FEWEST_METERS = 3  # two meters may be one building's
_HOUR_BITS = 1 << np.arange(24)
_ALL_DAY = _HOUR_BITS.sum()
_DONOR_DAYS = (2, 5, 3, 4, 1, 6)  # days later, round the week; a neighbouring day would pass for a repeated one

READINGS_NEEDS = ("imputed_profiles", "power_cuts")


@weekly_asset(
    POWER_CUTS, needs=[Need("imputed_profiles")], version=2, split="fleet", has_parts=True, weeks_per_block=26
)
def power_cuts(block: Block) -> Iterator[TableRows]:
    """Hours of zeros that several consumers share, once or at times that vary by day. They count against nobody."""
    for week in block.weeks:
        consumers = consumers_of(block, week)
        parts = block.parts(block.grid(week, week).size)
        dark = np.concatenate([*block.map(_dark_hours, [(part, week) for part in parts])])[consumers]
        sharers = shared_cuts(dark)
        row, day = np.nonzero(sharers)
        rows = {
            "week": pd.Timestamp(week),
            "meter_id": block.meters[consumers[row]],
            "day": np.datetime64(week, "D") + day,
            "hours": np.bitwise_count(dark[row, day]),
            "hour_bits": dark[row, day],
            "meters": sharers[row, day],
        }
        yield "power_cuts", pd.DataFrame(rows)


def _dark_hours(block: Block, week: date) -> np.ndarray:
    load = read_load(block, week, week)
    read = np.where(load.estimated & ~load.shared_out, np.nan, load.kwh)
    return dark_hours(load.grid.to_days(read, keep_energy=False))


def dark_hours(kwh: np.ndarray) -> np.ndarray:
    """(M, D) For days (M, D, S), the clock hours in which nothing at all was recorded, as bits."""
    return (kwh.reshape(*kwh.shape[:2], 24, -1) == 0).all(axis=-1) @ _HOUR_BITS


def shared_cuts(dark: np.ndarray) -> np.ndarray:
    """(M, D) For each day's `dark` hours, how many meters went dark with this one; 0 if it was no power cut."""
    sharers = np.zeros(dark.shape, int)
    for first in range(dark.shape[1]):
        for second in range(first + 1, dark.shape[1]):
            pair = dark[:, [first, second]]
            # A whole day of zeros says nothing of the hour at which it began.
            telling = np.flatnonzero(((pair > 0) & (pair < _ALL_DAY)).all(axis=1) & (pair[:, 0] != pair[:, 1]))
            _, group, size = np.unique(pair[telling] @ [1 << 24, 1], return_inverse=True, return_counts=True)
            for day in (first, second):
                sharers[telling, day] = np.maximum(sharers[telling, day], size[group])
    # A cut that came once: meters that are otherwise never dark.
    is_once = (dark > 0) & (dark < _ALL_DAY) & (np.count_nonzero(dark, axis=1) == 1)[:, None]
    for day in range(dark.shape[1]):
        _, group, size = np.unique(dark[is_once[:, day], day], return_inverse=True, return_counts=True)
        sharers[is_once[:, day], day] = size[group]
    return np.where(sharers >= FEWEST_METERS, sharers, 0)


def cut_intervals(cut: np.ndarray, slots: int) -> np.ndarray:
    """(..., slots) From each day's `cut` hours. The hour on each side counts too: a cut seldom begins on the hour."""
    hours = cut[..., None]
    return ((hours | hours << 1 | hours >> 1) & _HOUR_BITS > 0).repeat(slots // 24, axis=-1)


def without_cuts(kwh: np.ndarray, cut: np.ndarray) -> np.ndarray:
    """Weeks of days (M, 7W, S), with the `cut` hours (M, 7W) taken from another day of the same week."""
    rows = np.flatnonzero(cut.any(axis=1))
    if not len(rows):
        return kwh
    weeks = kwh[rows].reshape(-1, 7, kwh.shape[-1])
    is_cut = cut_intervals(cut[rows].reshape(-1, 7), kwh.shape[-1])
    sound = np.where(is_cut, np.nan, weeks)
    filled = sound.copy()
    for later in _DONOR_DAYS:
        filled = np.where(is_cut & np.isnan(filled), np.roll(sound, -later, axis=1), filled)
    result = kwh.copy()
    result[rows] = filled.reshape(len(rows), -1, kwh.shape[-1])
    return result


def measured_days(block: Block, first: date, last: date) -> np.ndarray:
    """The block's kWh as (meters, days, slots), of the intervals that were measured one by one, in no shared cut."""
    weeks = []
    for week in weeks_between(first, last):
        load, cut = read_load(block, week, week), _cut_hours(block, week, block.meters)
        days = load.grid.to_days(_known(load.kwh, load.estimated), keep_energy=False)
        days[cut > 0] = np.where(cut_intervals(cut[cut > 0], days.shape[-1]), np.nan, days[cut > 0])
        weeks.append(days)
    return np.concatenate(weeks, axis=1)


def delivered_days(block: Block, first: date, last: date, meters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `measured_days`, but with the shares of actual readings of up to a day, and shared power cuts filled in.

    Also gives (meters, weeks) the step in minutes at which each meter was read.
    """
    weeks, steps = [], []
    for week in weeks_between(first, last):
        load, minutes = read_load(block, week, week, meters), reading_steps(block, week, meters)
        days = load.grid.to_days(_known(load.kwh, is_guessed(load, minutes)), keep_energy=False)
        weeks.append(without_cuts(days, _cut_hours(block, week, meters)))
        steps.append(
            np.where(minutes <= LONGEST_DAY_MINUTES, np.maximum(minutes, load.grid.minutes), load.grid.minutes)
        )
    return np.concatenate(weeks, axis=1), np.column_stack(steps)


def _known(kwh: np.ndarray, is_unknown: np.ndarray) -> np.ndarray:
    known = np.minimum(kwh, LARGEST_KWH, dtype=np.float32, casting="same_kind")
    known[is_unknown] = np.nan
    return known


def _cut_hours(block: Block, week: date, meters: np.ndarray) -> np.ndarray:
    cut, rows = np.zeros((len(meters), 7), np.int64), block.read("power_cuts", week, meters=meters)
    if len(rows):
        cut[pd.Index(meters).get_indexer(rows["meter_id"]), rows["day"].dt.day_of_week] = rows["hour_bits"]
    return cut
