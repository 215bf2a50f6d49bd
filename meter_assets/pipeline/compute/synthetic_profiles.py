"""Walk each week of synthetic_profiles from the latest models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from meter_assets.methods.clock import Grid
from meter_assets.methods.synthesis.calendar import Calendar
from meter_assets.methods.synthesis.energy import RecentDays
from meter_assets.methods.synthesis.generators import Generator
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.compute.synthesis_inputs import (
    calendar_of,
    generator_for,
    on_grid,
    profile_id,
    profile_keys,
    read_rhythm,
)
from meter_assets.pipeline.compute.unmetered import read_recipes, sum_walks
from meter_assets.pipeline.job import Job
from meter_assets.pipeline.steps.synthesis import RECENT_WEEKS


@dataclass(frozen=True)
class _Week:
    """All that is needed to walk some meters' models through one week."""

    generator: Generator
    models: np.ndarray
    calendar: Calendar
    recent: RecentDays

    def walk(self, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
        recent = RecentDays(self.recent.calendar, self.recent.daily_kwh[rows])
        return self.generator.walk(self.models[rows], self.calendar, keys, recent)


def synthetic_profiles(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    for fit, run in groupby(job.weeks, job.fit_week):
        if fit and (rhythm := read_rhythm(job, fit)):
            generator, weeks = generator_for(job.settings, rhythm, job.settings.seed), list(run)
            for rows in (_meter_rows, _building_rows):
                for frame in rows(job, generator, fit, weeks):
                    yield "synthetic_profiles", frame


def _meter_rows(job: Job, generator: Generator, fit: date, weeks: list[date]) -> Iterator[pd.DataFrame]:
    models, has_model = _read_models(job, generator, fit, job.meters)
    profiles = np.array([profile_id("meter", meter) for meter in job.meters], object)
    keys = profile_keys(profiles, job.settings.seed)
    for week in weeks:
        consumers = job.consumers(week)
        rows = consumers[has_model[consumers]]
        if len(rows):
            days = _prepare(job, generator, models, job.meters, week).walk(rows, keys[rows])
            yield _frame(job.grid(week, week), days, profiles[rows], source_meter_id=job.meters[rows])


def _building_rows(job: Job, generator: Generator, fit: date, weeks: list[date]) -> Iterator[pd.DataFrame]:
    """Buildings draw on meters from all over the fleet. The block that holds the first of those makes them all."""
    recipes = read_recipes(job, fit)
    sources = pd.Index(sorted({meter for recipe in recipes for meter in recipe.sources}), dtype=object)
    if not recipes or sources[0] not in job.meters:
        return
    models, _ = _read_models(job, generator, fit, sources.to_numpy())
    for week in weeks:
        grid = job.grid(week, week)
        walk = partial(_walk_named, _prepare(job, generator, models, sources.to_numpy(), week), sources)
        for batch, days in sum_walks(recipes, walk, job.settings.seed, grid.size):
            profiles, buildings = [recipe.profile_id for recipe in batch], [recipe.building_id for recipe in batch]
            yield _frame(grid, days, profiles, building_id=buildings)


def _walk_named(week: _Week, sources: pd.Index, meters: list[str], keys: np.ndarray) -> np.ndarray:
    return week.walk(sources.get_indexer(meters), keys)


def _read_models(job: Job, generator: Generator, fit: date, meters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A record for each of `meters`, and which of them are real models."""
    models, has_model = np.zeros(len(meters), generator.record_type), np.zeros(len(meters), bool)
    for batch, place in job.batches("synthesis_models", fit, ["arrays"], meters):
        models[place] = np.frombuffer(b"".join(batch["arrays"].to_pylist()), models.dtype)
        has_model[place] = True
    return models, has_model


def _prepare(job: Job, generator: Generator, models: np.ndarray, meters: np.ndarray, week: date) -> _Week:
    first = shift(week, -RECENT_WEEKS)
    load, calendar = job.load(first, shift(week, -1), meters), calendar_of(job, job.grid(first, week))
    before = load.grid.n_days
    recent = RecentDays(calendar.part(0, before), np.maximum(load.grid.daily_totals(load.kwh), 0))
    return _Week(generator, models, calendar.part(before, before + 7), recent)


def _frame(
    grid: Grid, days: np.ndarray, profiles: Sequence[str] | np.ndarray, **owner: Sequence[str] | np.ndarray
) -> pd.DataFrame:
    """Rows for one week. `owner` is either source_meter_id or building_id; the other is NULL."""
    codes = np.repeat(np.arange(len(days), dtype=np.int32), grid.size)
    nobody = pd.Categorical.from_codes(np.full(len(codes), -1, np.int8), pd.Index([], dtype="str"), validate=False)
    named = {
        name: pd.Categorical.from_codes(codes, pd.Index(ids, dtype="str"), validate=False)
        for name, ids in {"profile_id": profiles, **owner}.items()
    }
    columns = {
        "week": np.full(len(codes), np.datetime64(grid.first_day, "s")),
        **({"source_meter_id": nobody, "building_id": nobody} | named),
        "interval_start": pd.DatetimeIndex(np.tile(grid.starts, len(days)), tz="UTC"),
        "kwh": on_grid(days, grid).ravel(),
    }
    return pd.DataFrame(columns, copy=False)
