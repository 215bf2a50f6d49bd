"""Bring readings to the grid, fill the gaps and reconcile them with the registers."""

from collections.abc import Iterator
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from meter_assets.assets.readings.support.audit import Audit
from meter_assets.assets.readings.support.gap_inputs import Delivered, load_delivered, load_registers, load_surroundings
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.methods.change.weeks import LEAST_COVERAGE, typical_hours
from meter_assets.methods.clock import Grid
from meter_assets.methods.imputation.fill import estimate_gaps, fillable, reading_shapes
from meter_assets.methods.imputation.profiles import Method, Profiles, Runs, Surroundings
from meter_assets.methods.imputation.registers import RegisterReads, reconcile
from meter_assets.methods.imputation.regrid import Gathered, complete, intervals_of, measured_of, spread
from meter_assets.settings import Settings
from meter_assets.warehouse.tables.change import WEEKLY_SHAPES
from meter_assets.warehouse.tables.imputation import DATA_QUALITY, IMPUTED_PROFILES, METHODS
from meter_assets.weeks import shift


def _needs(settings: Settings) -> list[Need]:
    back, ahead = settings.imputation.weeks_back, settings.imputation.weeks_ahead
    return [Need(table, back, ahead) for table in ("raw_readings", "registers", "weather")]


@weekly_asset(
    IMPUTED_PROFILES, DATA_QUALITY, WEEKLY_SHAPES, needs=_needs, settings=["imputation"], version=3, weeks_per_block=26
)
def imputed_profiles(block: Block) -> Iterator[TableRows]:
    """Each meter's import on the site's grid. Impossible values are set aside, and gaps are estimated and scaled
    to the register. Every estimate is marked, and no measured value changes."""
    settings = block.settings.imputation
    grid, (gathered, spanning, tallies) = _load(block)
    measured = measured_of(gathered, grid)
    around = load_surroundings(block, grid, measured)
    pieces = spread(gathered, spanning, grid, partial(reading_shapes, measured, around=around))
    profiles = complete(gathered, grid, (spanning.row[pieces.reading], pieces.interval))
    del gathered

    reads = load_registers(block, grid)
    gaps = fillable(Runs.where(np.isnan(profiles.kwh)), grid, settings.max_gap_days)
    estimate_gaps(profiles, measured, _needed(block, grid, gaps, reads), around, settings)
    coarse = intervals_of(spanning, grid)
    verdicts = reconcile(
        profiles,
        reads,
        grid,
        coarse,
        longest_days=settings.register_days,
        tolerance=settings.register_tolerance,
        tolerance_kwh=settings.register_tolerance_kwh,
    )

    audit = Audit(block, grid, profiles, measured, spanning, pieces, reads, verdicts)
    meters = pd.CategoricalDtype(pd.Index(block.meters, dtype="str"))
    is_coarse = np.zeros(measured.shape, bool)
    is_coarse[coarse.pick(spanning.minutes > 60).cells()] = True
    for week in block.weeks:
        yield "imputed_profiles", _rows(profiles, grid, week, meters)
        yield "data_quality", audit.rows(week, tallies[week])
        yield "weekly_shapes", _shapes(block, week, profiles, is_coarse, around)


def _load(block: Block) -> tuple[Grid, Delivered]:
    """The block's weeks with their look-back and look-ahead. The empty weeks after the site's last are left out, but
    for one that may hold a closing register read, unless a long reading runs on into them."""
    settings = block.settings.imputation
    first = max(shift(block.weeks[0], -settings.weeks_back), block.first_week)
    last = shift(block.weeks[-1], settings.weeks_ahead)
    grid = block.grid(first, min(last, shift(block.calendar.weeks[-1], 1)))
    delivered, whole = load_delivered(block, grid, block.meters), block.grid(first, last)
    if whole == grid or (delivered.spanning.end <= grid.midnights[-1].astype(np.int64)).all():
        return grid, delivered
    padded = (np.pad(values, ((0, 0), (0, whole.size - grid.size))) for values in delivered.gathered)
    return whole, delivered._replace(gathered=Gathered(*padded))


def _needed(block: Block, grid: Grid, gaps: Runs, reads: RegisterReads) -> Runs:
    """The gaps in the block's weeks, and those that may share a pair of register reads with them."""
    weeks = grid.span(block.weeks[0], 7 * len(block.weeks))
    margin = np.isin(gaps.row, reads.row) * (block.settings.imputation.register_days + 1) * grid.slots_per_day
    return gaps.pick((gaps.stop > weeks.start - margin) & (gaps.first < weeks.stop + margin))


def _rows(profiles: Profiles, grid: Grid, week: date, meters: pd.CategoricalDtype) -> pd.DataFrame:
    span = grid.span(week)
    method = profiles.method[:, span]
    is_filled = method != np.int8(Method.UNFILLED)
    row = np.repeat(np.arange(len(method), dtype=np.int32), is_filled.sum(axis=1))
    starts = np.broadcast_to(grid.starts[span], method.shape)[is_filled]
    return pd.DataFrame(
        {
            "week": np.full(len(row), np.datetime64(week, "s")),
            "meter_id": pd.Categorical.from_codes(row, dtype=meters, validate=False),
            "interval_start": pd.DatetimeIndex(starts.view(np.int64), dtype="datetime64[us, UTC]", copy=False),
            "kwh": profiles.kwh[:, span][is_filled],
            "method": pd.Categorical.from_codes(method[is_filled], METHODS, validate=False),
        },
        copy=False,
    )


def _shapes(block: Block, week: date, profiles: Profiles, is_coarse: np.ndarray, around: Surroundings) -> pd.DataFrame:
    """Summarised here, while the profiles are in memory, so that change detection never has to read them."""
    span, day = around.grid.span(week), (week - around.grid.first_day).days
    hourly = typical_hours(profiles.kwh[:, span], block.grid(week, week), around.is_day_off[day : day + 7])
    is_read = profiles.method[:, span] <= np.int8(Method.SHAPED)
    usable = (is_read.mean(axis=1) >= LEAST_COVERAGE) & np.isfinite(hourly).all(axis=1)
    return pd.DataFrame(
        {
            "week": np.datetime64(week, "s"),
            "meter_id": block.meters[usable],
            "hourly_kw": list(hourly[usable]),
            "has_shape": (is_read & ~is_coarse[:, span]).mean(axis=1)[usable] >= LEAST_COVERAGE,
        }
    )
