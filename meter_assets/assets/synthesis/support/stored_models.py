"""A fit's models, brought up to a later week: at the level of the weeks before, and with any change since the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.assets.readings.support.load import Load, read_load
from meter_assets.assets.synthesis.support.findings import flagged_changes, suspect_days, suspect_spans
from meter_assets.assets.synthesis.support.history import calendar_of
from meter_assets.engine.block import Block
from meter_assets.methods.synthesis.calendar import Calendar
from meter_assets.methods.synthesis.energy import RecentDays
from meter_assets.methods.synthesis.generators import Generator, usable_days
from meter_assets.weeks import shift

RECENT_WEEKS = 2  # before a week, that set the level of its profiles
RELEARNT_WEEKS = 4  # that show a change which the fit did not know; no flag comes sooner
_REDATED = np.timedelta64(21, "D")  # a flag's start may move this far and be the same change


class Week(NamedTuple):
    """All that is needed to walk some meters' models through one week."""

    generator: Generator
    models: np.ndarray
    calendar: Calendar
    recent: RecentDays

    def walk(self, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
        recent = RecentDays(self.recent.calendar, self.recent.daily_kwh[rows])
        return self.generator.walk(self.models[rows], self.calendar, keys, recent)


@dataclass(frozen=True)
class StoredModels:
    """A record for each of `meters`, which is real if it `has_model`, and the change that it was learnt since."""

    block: Block
    generator: Generator
    meters: np.ndarray
    models: np.ndarray
    has_model: np.ndarray
    since: np.ndarray
    load: Load
    calendar: Calendar

    @classmethod
    def read(
        cls, block: Block, generator: Generator, fit: date, meters: np.ndarray, weeks: Sequence[date]
    ) -> "StoredModels":
        models, has_model = np.zeros(len(meters), generator.record_type), np.zeros(len(meters), bool)
        since = np.full(len(meters), np.datetime64("NaT", "D"))
        for batch, place in block.inputs.batches("synthesis_models", fit, ["arrays", "since_week"], meters):
            models[place] = np.frombuffer(b"".join(batch["arrays"].to_pylist()), models.dtype)
            has_model[place], since[place] = True, batch["since_week"].to_numpy(zero_copy_only=False)
        first = shift(weeks[0], -RELEARNT_WEEKS)
        load = read_load(block, first, shift(weeks[-1], -1), meters)
        return cls(
            block, generator, meters, models, has_model, since, load, calendar_of(block, block.grid(first, weeks[-1]))
        )

    def ready_for(self, week: date) -> Week:
        block, before = self.block, shift(week, -1)
        grid, monday = block.grid(shift(week, -RELEARNT_WEEKS), before), (week - self.load.grid.first_day).days
        span = self.load.grid.span(grid.first_day, grid.n_days)
        is_suspect = suspect_days(suspect_spans(block, before, before), grid, self.meters)
        daily_kwh = np.where(is_suspect, np.nan, np.maximum(grid.daily_totals(self.load.kwh[:, span]), 0))
        recent = RecentDays(self.calendar.part(monday - 7 * RECENT_WEEKS, monday), daily_kwh[:, -7 * RECENT_WEEKS :])

        models, rows = self.models, self._changed_since_fit(flagged_changes(block, before))
        if len(rows):
            days = grid.to_days(self.load.kwh[rows, span], keep_energy=False)
            is_usable = usable_days(days, grid.to_days(self.load.estimated[rows, span]).mean(axis=2))
            learns = is_usable.any(axis=1) & ~is_suspect[rows].any(axis=1)
            models, calendar = models.copy(), self.calendar.part(monday - grid.n_days, monday)
            models[rows[learns]] = self.generator.refit(models[rows[learns]], days[learns], is_usable[learns], calendar)
        return Week(self.generator, models, self.calendar.part(monday, monday + 7), recent)

    def _changed_since_fit(self, flags: pd.DataFrame) -> np.ndarray:
        """Those with a new change, and those whose change has been undone."""
        flagged = flags["since_week"].reindex(self.meters).to_numpy("datetime64[D]")
        is_known = (np.abs(flagged - self.since) <= _REDATED) | (np.isnat(flagged) & np.isnat(self.since))
        return np.flatnonzero(self.has_model & ~is_known)
