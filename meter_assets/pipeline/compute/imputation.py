"""Bring readings to the grid, fill the gaps and reconcile them with the registers."""

from collections.abc import Iterator
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from meter_assets.methods.change.weeks import LEAST_COVERAGE, typical_hours
from meter_assets.methods.clock import Grid
from meter_assets.methods.imputation.fill import estimate_gaps, fillable, reading_shapes
from meter_assets.methods.imputation.profiles import Method, Profiles, Runs, Surroundings
from meter_assets.methods.imputation.registers import RegisterReads, reconcile
from meter_assets.methods.imputation.regrid import Gathered, complete, intervals_of, measured_of, spread
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.compute.imputation_inputs import Delivered, load_delivered, load_registers, load_surroundings
from meter_assets.pipeline.compute.imputation_quality import Audit
from meter_assets.pipeline.job import Job
from meter_assets.warehouse.tables.imputation import METHODS


def imputed_profiles(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    settings = job.settings.imputation
    grid, (gathered, spanning, tallies) = _load(job)
    measured = measured_of(gathered, grid)
    around = load_surroundings(job, grid, measured)
    pieces = spread(gathered, spanning, grid, partial(reading_shapes, measured, around=around))
    profiles = complete(gathered, grid, (spanning.row[pieces.reading], pieces.interval))
    del gathered

    reads = load_registers(job, grid)
    gaps = fillable(Runs.where(np.isnan(profiles.kwh)), grid, settings.max_gap_days)
    estimate_gaps(profiles, measured, _needed(job, grid, gaps, reads), around, settings)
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

    audit = Audit(job, grid, profiles, measured, spanning, pieces, reads, verdicts)
    meters = pd.CategoricalDtype(pd.Index(job.meters, dtype="str"))
    is_coarse = np.zeros(measured.shape, bool)
    is_coarse[coarse.pick(spanning.minutes > 60).cells()] = True
    for week in job.weeks:
        yield "imputed_profiles", _rows(profiles, grid, week, meters)
        yield "data_quality", audit.rows(week, tallies[week])
        yield "weekly_shapes", _shapes(job, week, profiles, is_coarse, around)


def _load(job: Job) -> tuple[Grid, Delivered]:
    """The job's weeks with their look-back and look-ahead. The empty weeks after the site's last are left out, but
    for one that may hold a closing register read, unless a long reading runs on into them."""
    settings = job.settings.imputation
    first = max(shift(job.weeks[0], -settings.weeks_back), job.first_week)
    last = shift(job.weeks[-1], settings.weeks_ahead)
    grid = job.grid(first, min(last, shift(job.calendar.weeks[-1], 1)))
    delivered, whole = load_delivered(job, grid, job.meters), job.grid(first, last)
    if whole == grid or (delivered.spanning.end <= grid.midnights[-1].astype(np.int64)).all():
        return grid, delivered
    padded = (np.pad(values, ((0, 0), (0, whole.size - grid.size))) for values in delivered.gathered)
    return whole, delivered._replace(gathered=Gathered(*padded))


def _needed(job: Job, grid: Grid, gaps: Runs, reads: RegisterReads) -> Runs:
    """The gaps in the job's weeks, and those that may share a pair of register reads with them."""
    weeks = grid.span(job.weeks[0], 7 * len(job.weeks))
    margin = np.isin(gaps.row, reads.row) * (job.settings.imputation.register_days + 1) * grid.slots_per_day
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


def _shapes(job: Job, week: date, profiles: Profiles, is_coarse: np.ndarray, around: Surroundings) -> pd.DataFrame:
    """Summarised here, while the profiles are in memory, so that change detection never has to read them."""
    span, day = around.grid.span(week), (week - around.grid.first_day).days
    hourly = typical_hours(profiles.kwh[:, span], job.grid(week, week), around.is_day_off[day : day + 7])
    is_read = profiles.method[:, span] <= np.int8(Method.SHAPED)
    usable = (is_read.mean(axis=1) >= LEAST_COVERAGE) & np.isfinite(hourly).all(axis=1)
    return pd.DataFrame(
        {
            "week": np.datetime64(week, "s"),
            "meter_id": job.meters[usable],
            "hourly_kw": list(hourly[usable]),
            "has_shape": (is_read & ~is_coarse[:, span]).mean(axis=1)[usable] >= LEAST_COVERAGE,
        }
    )
