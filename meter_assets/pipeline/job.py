"""A job: some weeks of one step for one block of meters, and its view of the inputs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from meter_assets.methods.clock import Grid
from meter_assets.methods.days_off import holiday_mask
from meter_assets.methods.seeds import meter_seeds
from meter_assets.pipeline.calendar import Calendar, monday_of, weeks_between
from meter_assets.pipeline.recent import Arrays, recall
from meter_assets.settings import Settings
from meter_assets.site import Site
from meter_assets.warehouse.layout import table_file
from meter_assets.warehouse.reading import empty_rows, read_batches, row_count
from meter_assets.warehouse.tables import all_tables

Meters: TypeAlias = Sequence[str] | np.ndarray | pd.Index | Literal["block", "all"]

_NOBODY = np.array([], object)
_SMALL_WEEK_ROWS = 500_000  # a year of such weeks fits in the memory of recent weeks


class Load(NamedTuple):
    """Import on the site's grid, as (meters, intervals). An unfilled interval is NaN, and is not `estimated`."""

    grid: Grid
    meters: np.ndarray
    kwh: np.ndarray
    estimated: np.ndarray


@dataclass(frozen=True)
class Job:
    """What a compute function works with. Reading outside the step's declared inputs is an error.

    weeks: consecutive Mondays to yield rows for.
    meters: the block's ids, sorted: those on the roster in any of the weeks (for a fit, at its history's end).
    readable: for each input, its readable weeks; None lifts the restriction, for work outside a step.
    is_fleet: the block is every meter, so nothing is filtered out of what is read.
    """

    site: Site
    calendar: Calendar
    weeks: Sequence[date]
    meters: np.ndarray
    readable: dict[str, frozenset[date | None]] | None = None
    is_fleet: bool = False

    @property
    def settings(self) -> Settings:
        return self.site.settings

    @property
    def first_week(self) -> date:
        """Where the history of these weeks begins. Nothing is gained by loading earlier weeks."""
        return self.calendar.start_of(self.weeks[0])

    @property
    def history_end(self) -> date:
        """In a fit step, the last week to learn from."""
        return self.calendar.history_end(self.weeks[0])

    def fit_week(self, week: date) -> date | None:
        """The week under which the model for `week` is stored. A fit's predecessor is that of the week before it."""
        fit = self.calendar.fit_week(week)
        return fit if fit and fit >= self.first_week else None

    def grid(self, first_week: date, last_week: date) -> Grid:
        return Grid.of_weeks(self.settings.timezone, self.settings.interval_minutes, first_week, last_week)

    def roster(self, week: date, meters: Meters = "block") -> pd.DataFrame:
        """The roster's rows for a week, sorted by meter, with `place`: each one's index in `self.meters`, or -1."""
        rows = self.read("roster", week, meters=meters)
        return rows.assign(place=self._index.get_indexer(rows["meter_id"]))

    def consumers(self, week: date) -> np.ndarray:
        """Indexes into `self.meters` of the consumers on a week's roster: those who are owed a row."""
        (places,) = self.decoded("roster", week, self.meters, _consumer_places)
        return places

    def panel(self, week: date, size: int) -> np.ndarray:
        """A seeded sample of the fleet's consumers that reported in a week, sorted. The same in every block, and
        nearly the same from week to week."""
        (drawn,) = self.decoded("roster", week, _NOBODY, _drawing_order)
        return np.sort(drawn[:size])

    def load(self, first_week: date, last_week: date, meters: Meters = "block") -> Load:
        """imputed_profiles as dense arrays, for the block or for the given meters."""
        ids = self.meters if isinstance(meters, str) else np.asarray(meters, object)
        grid = self.grid(first_week, last_week)
        kwh, estimated = np.empty((len(ids), grid.size)), np.zeros((len(ids), grid.size), bool)
        key = _key_of(ids)
        for week in weeks_between(first_week, last_week):
            span = grid.span(week)
            if self.calendar.between(week, week):
                kwh[:, span], estimated[:, span] = self._week_of(week, ids, key)
            else:
                kwh[:, span] = np.nan
        return Load(grid, ids, kwh, estimated)

    def temperature(self, grid: Grid) -> np.ndarray:
        """Each day's mean temperature in °C; NaN where the weather is unknown. Needs the `weather` table."""
        rows = self.read_arrow("weather", monday_of(grid.first_day), monday_of(grid.days[-1].item()))
        day = np.searchsorted(grid.midnights, rows["time"].to_numpy(), "right") - 1
        inside = (day >= 0) & (day < grid.n_days)
        total = np.bincount(day[inside], rows["temperature_c"].to_numpy()[inside], grid.n_days)
        count = np.bincount(day[inside], minlength=grid.n_days)
        return np.divide(total, count, out=np.full(grid.n_days, np.nan), where=count > 0)

    def holidays(self, grid: Grid) -> np.ndarray:
        """Which of the grid's days are public holidays."""
        return holiday_mask(grid.days, self.settings.country, self.settings.timezone)

    def read(
        self,
        table: str,
        first_week: date | None = None,
        last_week: date | None = None,
        *,
        columns: Sequence[str] | None = None,
        meters: Meters = "block",
    ) -> pd.DataFrame:
        """Some weeks of a table (one, if there is no `last_week`), sorted by week and key.

        Text is str, dates are datetime64[s], and a NULL float is NaN. Integers and booleans that the table allows
        to be NULL have pandas' nullable types.
        """
        declared = all_tables()[table]
        wanted = list(columns or declared.column_names)
        order = ["week"] * declared.is_weekly + list(declared.key)
        rows = self.read_arrow(table, first_week, last_week, columns=list(dict.fromkeys(wanted + order)), meters=meters)
        plain = {pa.dictionary(pa.int32(), pa.string()): pa.large_string(), pa.date32(): pa.timestamp("s")}
        rows = rows.cast(pa.schema({field.name: plain.get(field.type, field.type) for field in rows.schema}))
        rows = rows.sort_by([(name, "ascending") for name in order]) if order else rows
        nullable = {"BOOLEAN": "boolean", "INTEGER": "Int32", "BIGINT": "Int64"}
        types = {
            c.name: nullable[c.type] for c in declared.columns if c.nullable and c.type in nullable and c.name in wanted
        }
        frame = rows.select(wanted).to_pandas()
        return frame.astype(types) if types else frame

    def read_arrow(
        self,
        table: str,
        first_week: date | None = None,
        last_week: date | None = None,
        *,
        columns: Sequence[str] | None = None,
        meters: Meters = "block",
    ) -> pa.Table:
        """Like `read`, but quicker: in stored order, with text as dictionaries."""
        declared = all_tables()[table]
        names = list(columns or declared.column_names)
        weeks: Sequence[date | None] = weeks_between(first_week, last_week or first_week) if first_week else [None]
        if isinstance(meters, str):
            ids = None if meters == "all" or self.is_fleet else self.meters
        else:
            ids = np.asarray(meters, object)
        batches = [batch for week in weeks for batch, _ in self.batches(table, week, names, ids)]
        return pa.Table.from_batches(batches) if batches else empty_rows(declared, names)

    def batches(
        self, table: str, week: date | None, columns: Sequence[str], meters: np.ndarray | None
    ) -> Iterator[tuple[pa.RecordBatch, np.ndarray]]:
        """A table-week in Arrow batches, each with its rows' indexes in `meters` (empty if that is None)."""
        if self._may_read(table, week):
            for batch, place in read_batches(self.site, all_tables()[table], week, columns, meters):
                yield batch, np.empty(0, np.int32) if place is None else place

    def decoded(
        self, table: str, week: date, meters: np.ndarray, decode: Callable[["Job", date, np.ndarray], Arrays]
    ) -> Arrays:
        """`decode(job, week, meters)`, remembered for as long as the table-week's file and the settings stay the same.

        `decode` is a module-level function that reads that table-week alone. The arrays are read-only.
        """
        path = table_file(self.site, table, week)
        if not self._may_read(table, week) or not path.exists():
            return decode(self, week, meters)
        stat, ids = path.stat(), self._key if meters is self.meters else _key_of(meters)
        key = (path, stat.st_ino, stat.st_mtime_ns, stat.st_size, ids, decode, self._settings_key)
        return recall(key, lambda: decode(self, week, meters))

    def _week_of(self, week: date, ids: np.ndarray, key: int) -> Arrays:
        """A small fleet's week is decoded whole, once, for all the blocks and samples that are drawn from it."""
        everyone, *dense = self.decoded("imputed_profiles", week, _NOBODY, _small_dense_week)
        if not dense:
            return self.decoded("imputed_profiles", week, ids, _dense_week)
        (rows,) = recall(("rows", _key_of(everyone), key), lambda: (pd.Index(everyone).get_indexer(ids),))
        return tuple(array[rows] for array in dense)

    def _may_read(self, table: str, week: date | None) -> bool:
        """False for a week that the site doesn't have; an error for one that the step didn't declare."""
        if self.readable is None or week in self.readable.get(table, ()):
            return True
        if table in self.readable and week and not self.calendar.between(week, week):
            return False
        raise LookupError(f"{table} for {week or 'all weeks'} is outside the step's declared inputs")

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.meters, dtype="str")

    @cached_property
    def _key(self) -> int:
        return _key_of(self.meters)

    @cached_property
    def _settings_key(self) -> int:
        return hash(self.settings.model_dump_json())


def _key_of(meters: np.ndarray) -> int:
    return hash(tuple(meters))


def _consumer_places(job: Job, week: date, meters: np.ndarray) -> Arrays:
    places = [
        place[text_equals(batch["role"], "consumer")] for batch, place in job.batches("roster", week, ["role"], meters)
    ]
    return (np.sort(np.concatenate([np.empty(0, np.int64), *places])),)


def _drawing_order(job: Job, week: date, _: np.ndarray) -> Arrays:
    rows = job.read("roster", week, columns=["meter_id", "role", "last_seen_week"], meters="all")
    ids = rows["meter_id"][(rows["role"] == "consumer") & (rows["last_seen_week"] == pd.Timestamp(week))].to_numpy(
        object
    )
    return (ids[np.argsort(meter_seeds(ids, job.settings.seed, "panel"), kind="stable")],)


def _small_dense_week(job: Job, week: date, _: np.ndarray) -> Arrays:
    """Every meter's id, then `_dense_week` with an empty row last, for a meter that is not among them."""
    if row_count(job.site, "imputed_profiles", week) > _SMALL_WEEK_ROWS:
        return (_NOBODY,)
    batches = job.batches("imputed_profiles", week, ["meter_id"], None)
    ids = sorted({meter for batch, _ in batches for meter in batch["meter_id"].dictionary.to_pylist()})
    return np.array(ids, object), *_dense_week(job, week, np.array([*ids, ""], object))


def _dense_week(job: Job, week: date, meters: np.ndarray) -> Arrays:
    grid = job.grid(week, week)
    starts = grid.starts.view(np.int64)
    # Every zone's offset is a whole number of quarter hours, so a look-up table can replace a search.
    quarter = 15 * 60 * 10**6
    interval_at = np.searchsorted(starts, np.arange(starts[0], starts[-1] + 1, quarter))
    kwh, estimated = np.full(len(meters) * grid.size, np.nan), np.zeros(len(meters) * grid.size, bool)
    for batch, place in job.batches("imputed_profiles", week, ["interval_start", "kwh", "method"], meters):
        quarters = (batch["interval_start"].to_numpy().view(np.int64) - starts[0]) // quarter
        cell = place * np.int64(grid.size) + interval_at[quarters]
        kwh[cell] = batch["kwh"].to_numpy(zero_copy_only=False)
        estimated[cell[~text_equals(batch["method"], "measured")]] = True
    return kwh.reshape(-1, grid.size), estimated.reshape(-1, grid.size)


def text_equals(text: pa.DictionaryArray, value: str) -> np.ndarray:
    return text.indices.to_numpy() == text.dictionary.index(value).as_py()
