"""Read imputed_profiles, export and the weather as dense arrays."""

from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from meter_assets.engine.block import Block, Meters
from meter_assets.methods.arrays import mean
from meter_assets.methods.clock import LONGEST_DAY_MINUTES, Grid
from meter_assets.weeks import monday_of, weeks_between

FINE_MINUTES = 60  # readings that span no more show a peak


class Load(NamedTuple):
    """Import on the site's grid, as (meters, intervals). An unfilled interval is NaN, and is not `estimated`.

    `shared_out` marks the estimates that are shares of a longer actual reading.
    """

    grid: Grid
    meters: np.ndarray
    kwh: np.ndarray
    estimated: np.ndarray
    shared_out: np.ndarray


def read_load(block: Block, first_week: date, last_week: date, meters: Meters = "block") -> Load:
    """Some weeks of the block's meters, or of the given ones."""
    ids = block.meters if isinstance(meters, str) else np.asarray(meters, object)
    grid = block.grid(first_week, last_week)
    load = Load(grid, ids, np.full((len(ids), grid.size), np.nan), *np.zeros((2, len(ids), grid.size), bool))
    for week in block.calendar.between(first_week, last_week):
        span = grid.span(week)
        packed = block.intervals("imputed_profiles", week, ids)
        first = np.searchsorted(grid.starts, packed.start)
        packed.put(load.kwh[:, span], first - span.start)
        load.estimated[packed.cells(first, ~packed.has("method", "measured"))] = True
        load.shared_out[packed.cells(first, packed.has("method", "shaped"))] = True
    return load


def reading_steps(block: Block, week: date, meters: np.ndarray) -> np.ndarray:
    """The minutes that each meter's readings span in a week; 0 if it has none."""
    return np.nan_to_num(block.array("roster", "step_minutes", week, meters=meters)[:, 0]).astype(int)


def hides_peaks(block: Block, week: date, load: Load) -> np.ndarray:
    """Which of a week's intervals can't show a peak: the estimates, but for shares of readings of up to an hour."""
    if not load.shared_out.any():
        return load.estimated
    minutes = reading_steps(block, week, load.meters)
    return is_guessed(load, minutes * (minutes <= FINE_MINUTES))


def is_guessed(load: Load, minutes: np.ndarray) -> np.ndarray:
    """Which intervals are estimates, but for shares of actual readings at a meter's own `minutes`, of up to a day."""
    is_coarse = (minutes > load.grid.minutes) & (minutes <= LONGEST_DAY_MINUTES)
    return load.estimated & ~(load.shared_out & is_coarse[:, None])


def read_export(block: Block, week: date, meters: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """A week of export_profiles as (meters, intervals), with `otherwise` where it has no row."""
    grid, packed = block.grid(week, week), block.intervals("export_profiles", week, meters)
    kwh = np.full((len(meters), grid.size), otherwise)
    packed.put(kwh, np.searchsorted(grid.starts, packed.start))
    return kwh


def daily_temperature(block: Block, grid: Grid) -> np.ndarray:
    """Each day's mean temperature in °C; NaN where the weather is unknown."""
    weeks = weeks_between(monday_of(grid.first_day), monday_of(grid.days[-1].item()))
    days = [block.cached("weather", week, "days", partial(_week_of_temperatures, block, week)) for week in weeks]
    return np.concatenate(days)[grid.first_day.weekday() :][: grid.n_days]


def weekly_temperature(block: Block, first: date, last: date) -> np.ndarray:
    """Each week's mean of its known days."""
    return mean(daily_temperature(block, block.grid(first, last)).reshape(-1, 7))


def _week_of_temperatures(block: Block, week: date) -> np.ndarray:
    rows = block.read("weather", week)
    day = np.searchsorted(block.grid(week, week).midnights, rows["time"].to_numpy("datetime64[us]"), "right") - 1
    total, count = np.bincount(day, rows["temperature_c"], 7), np.bincount(day, minlength=7)
    return np.divide(total, count, out=np.full(7, np.nan), where=count > 0)
