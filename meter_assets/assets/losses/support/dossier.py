"""Gather from the other tables what is known about a block of meters, week by week."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meter_assets.assets.losses.inspection_models import HISTORY_WEEKS
from meter_assets.assets.losses.load_summaries import read_summaries
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import shift, weeks_between
from meter_assets.methods.losses.inspection.evidence import LONG_AGO, BalanceEvidence, Evidence, current_run
from meter_assets.warehouse.tables import all_tables

OUTLIER_WEEKS = 4
VERDICT_WEEKS = 26  # of balance verdicts and register comparisons
_UNLIKE_PEERS = 1.2  # of an anomaly score's greatest possible 2
_FIGURES = ("off_peak", "on_peak", "unbilled_kwh", "reported_kwh")
_BALANCE = ("verdict", "status", "since_week", "period", *_FIGURES)


class _Window:
    """Columns of a table as numbers (meters, weeks), for a block's weeks and some before. NaN is NULL or no row.

    Text is its place in the column's `one_of`; a date is its day number; a meter's several rows are averaged.
    """

    def __init__(self, block: Block, table: str, columns: Sequence[str], weeks: int) -> None:
        self.weeks, self.first = weeks, block.weeks[0]
        self.words = {column.name: column.one_of for column in all_tables()[table].columns}
        span = weeks_between(shift(self.first, 1 - weeks), block.weeks[-1])
        self.values = {name: np.full((len(block.meters), len(span)), np.nan) for name in columns}
        self.is_empty = True
        for number, week in enumerate(span):
            if batches := list(block.inputs.batches(table, week, columns, block.meters)):
                self.is_empty = False
                places = np.concatenate([place for _, place in batches])
                for name, values in self.values.items():
                    numbers = np.concatenate([self._numbers(name, batch[name]) for batch, _ in batches])
                    known = ~np.isnan(numbers)
                    count = np.bincount(places[known], minlength=len(values))
                    total = np.bincount(places[known], numbers[known], len(values))
                    np.divide(total, count, out=values[:, number], where=count > 0)

    def of(self, name: str, week: date, places: np.ndarray) -> np.ndarray:
        """(places, weeks) The window that ends with `week`."""
        start = (week - self.first).days // 7
        return self.values[name][places, start : start + self.weeks]

    def has(self, name: str, word: str, week: date, places: np.ndarray) -> np.ndarray:
        return self.of(name, week, places) == self.words[name].index(word)

    def _numbers(self, name: str, column: pa.Array) -> np.ndarray:
        if self.words[name]:
            column = pc.index_in(column.dictionary, pa.array(self.words[name])).take(column.indices)
        elif pa.types.is_date(column.type):
            column = column.cast(pa.int32())
        return column.cast(pa.float64()).to_numpy(zero_copy_only=False)


class Dossier:
    """The inputs of a block's weeks, read once and cut by week."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.summaries = read_summaries(block, shift(block.weeks[0], 1 - HISTORY_WEEKS), block.weeks[-1], block.meters)
        self.roster = _Window(block, "roster", ["last_seen_week", "is_exporting"], 1)
        self.days = _Window(block, "day_outliers", ["is_confirmed"], OUTLIER_WEEKS)
        self.anomalies = _Window(block, "anomaly_scores", ["anomaly_score", "is_feature_outlier"], 1)
        self.quality = _Window(block, "data_quality", ["register_mismatch_kwh"], VERDICT_WEEKS)
        self.balance = _Window(block, "balance_coefficients", _BALANCE, VERDICT_WEEKS)
        self.memory = block.settings.inspection.visit_memory_weeks
        self.visits = block.inputs.read("inspections", shift(block.weeks[0], 1 - self.memory), block.weeks[-1])

    def evidence(self, week: date, places: np.ndarray, *, is_fleet_silent: bool) -> Evidence:
        """What was known by the end of a week about some of the block's meters."""
        start = self.block.weeks.index(week)
        confirmed = self.days.of("is_confirmed", week, places)
        judged_weeks = np.isfinite(confirmed).sum(axis=1)
        silent_weeks = _weeks_before(week, self.roster.of("last_seen_week", week, places)[:, 0]).astype(int)
        visited_on, outcome = self._latest_visits(week, places)
        return Evidence(
            week,
            self.summaries[places, start : start + HISTORY_WEEKS],
            is_exporting=self.roster.of("is_exporting", week, places)[:, 0] == 1,
            silent_weeks=None if is_fleet_silent else silent_weeks,
            confirmed_days=np.nansum(confirmed, axis=1) / np.where(judged_weeks, judged_weeks, np.nan),
            is_unlike_peers=(self.anomalies.of("anomaly_score", week, places)[:, 0] > _UNLIKE_PEERS)
            | (self.anomalies.of("is_feature_outlier", week, places)[:, 0] == 1),
            register_mismatch=self.quality.of("register_mismatch_kwh", week, places),
            balance=None if self.balance.is_empty else self._balance(week, places),
            visited_on=visited_on,
            outcome=outcome,
        )

    def _latest_visits(self, week: date, places: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
        if self.visits.empty:
            return None, None
        known = self.visits["week"].between(pd.Timestamp(shift(week, 1 - self.memory)), pd.Timestamp(week))
        latest = self.visits[known].drop_duplicates("meter_id", keep="last").set_index("meter_id")
        latest = latest.reindex(self.block.meters[places])
        return latest["inspected_on"].to_numpy("datetime64[D]"), latest["outcome"].to_numpy(object)

    def _balance(self, week: date, places: np.ndarray) -> BalanceEvidence:
        def has(name: str, word: str) -> np.ndarray:
            return self.balance.has(name, word, week, places)

        # Early in a week the collector's readings may not be in yet, and last week's verdict stands.
        is_late = has("status", "no_collector_readings")[:, -1]

        def now(weekly: np.ndarray) -> np.ndarray:
            return np.where(is_late, weekly[:, -2], weekly[:, -1])

        off_peak, on_peak, unbilled, reported = (now(self.balance.of(name, week, places)) for name in _FIGURES)
        under, over, honest = (has("verdict", word) for word in ("under_reporting", "over_reporting", "honest"))
        bypassed = has("status", "reads_zero_under_load")
        weeks_held, weeks_ago = current_run(under | over | bypassed, honest)
        # The regression dates a change better than the first accusation does, but forgets it as its window moves on.
        dated = _weeks_before(week, self.balance.of("since_week", week, places))
        in_run = (under | over | bypassed) & (np.arange(VERDICT_WEEKS)[::-1] <= weeks_ago[:, None])
        latest = np.where(in_run & np.isfinite(dated), np.arange(VERDICT_WEEKS), -1).max(axis=1)
        weeks_ago = np.where(latest >= 0, dated[np.arange(len(places)), latest], weeks_ago).astype(int)
        is_spared = np.column_stack([now(has("period", "peak")), now(has("period", "off_peak"))])
        return BalanceEvidence(
            direction=np.select([now(under), now(over), now(honest)], [1, -1, 0], np.nan),
            coefficients=np.where(is_spared, np.nan, np.column_stack([off_peak, on_peak])),
            is_bypassed=now(bypassed),
            is_elsewhere=now(has("status", "not_on_this_feeder")),
            unbilled_rate=unbilled / np.where(reported > 0, reported, np.nan),
            weeks_ago=weeks_ago,
            weeks_held=np.where(weeks_ago < LONG_AGO, weeks_ago + 1, weeks_held),
        )


def _weeks_before(week: date, day_numbers: np.ndarray) -> np.ndarray:
    return (np.datetime64(week, "D").astype(int) - day_numbers) / 7
