"""Read imputed_profiles back as dense arrays."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.engine.block import NOBODY, Block
from meter_assets.engine.inputs import Meters, text_equals
from meter_assets.engine.recent import Arrays, key_of, recall
from meter_assets.methods.clock import LONGEST_DAY_MINUTES, Grid
from meter_assets.warehouse.reading import row_count
from meter_assets.weeks import weeks_between

_SMALL_WEEK_ROWS = 500_000  # a year of such weeks fits in the memory of recent weeks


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
    kwh = np.empty((len(ids), grid.size))
    estimated, shared_out = np.zeros((2, *kwh.shape), bool)
    key = key_of(ids)
    for week in weeks_between(first_week, last_week):
        span = grid.span(week)
        if block.calendar.between(week, week):
            kwh[:, span], estimated[:, span], shared_out[:, span] = _week_of(block, week, ids, key)
        else:
            kwh[:, span] = np.nan
    return Load(grid, ids, kwh, estimated, shared_out)


def _week_of(block: Block, week: date, ids: np.ndarray, key: int) -> Arrays:
    """A small fleet's week is decoded whole, once, for all the blocks and samples that are drawn from it."""
    everyone, *dense = block.decoded("imputed_profiles", week, NOBODY, _small_dense_week)
    if not dense:
        return block.decoded("imputed_profiles", week, ids, _dense_week)
    (rows,) = recall(("rows", key_of(everyone), key), lambda: (pd.Index(everyone).get_indexer(ids),))
    return tuple(array[rows] for array in dense)


def _small_dense_week(block: Block, week: date, _: np.ndarray) -> Arrays:
    """Every meter's id, then `_dense_week` with an empty row last, for a meter that is not among them."""
    if row_count(block.site, "imputed_profiles", week) > _SMALL_WEEK_ROWS:
        return (NOBODY,)
    batches = block.inputs.batches("imputed_profiles", week, ["meter_id"], None)
    ids = sorted({meter for batch, _ in batches for meter in batch["meter_id"].dictionary.to_pylist()})
    return np.array(ids, object), *_dense_week(block, week, np.array([*ids, ""], object))


def _dense_week(block: Block, week: date, meters: np.ndarray) -> Arrays:
    grid = block.grid(week, week)
    starts = grid.starts.view(np.int64)
    # Every zone's offset is a whole number of quarter hours, so a look-up table can replace a search.
    quarter = 15 * 60 * 10**6
    interval_at = np.searchsorted(starts, np.arange(starts[0], starts[-1] + 1, quarter))
    kwh = np.full(len(meters) * grid.size, np.nan)
    estimated, shared_out = np.zeros((2, len(kwh)), bool)
    for batch, place in block.inputs.batches("imputed_profiles", week, ["interval_start", "kwh", "method"], meters):
        quarters = (batch["interval_start"].to_numpy().view(np.int64) - starts[0]) // quarter
        cell = place * np.int64(grid.size) + interval_at[quarters]
        kwh[cell] = batch["kwh"].to_numpy(zero_copy_only=False)
        estimated[cell[~text_equals(batch["method"], "measured")]] = True
        shared_out[cell[text_equals(batch["method"], "shaped")]] = True
    return tuple(values.reshape(-1, grid.size) for values in (kwh, estimated, shared_out))


def reading_steps(block: Block, week: date, meters: np.ndarray) -> np.ndarray:
    """The minutes that each meter's readings span in a week, from reporting_meters; 0 if it has none."""
    minutes = np.zeros(len(meters), int)
    for batch, place in block.inputs.batches("reporting_meters", week, ["step_minutes"], meters):
        minutes[place] = batch["step_minutes"].fill_null(0).to_numpy()
    return minutes


def is_guessed(load: Load, minutes: np.ndarray) -> np.ndarray:
    """The estimates, less the shares of a meter's usual readings, if those are actual and span up to a day."""
    is_coarse = (minutes > load.grid.minutes) & (minutes <= LONGEST_DAY_MINUTES)
    return load.estimated & ~(load.shared_out & is_coarse[:, None])
