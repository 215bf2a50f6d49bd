"""A block: the weeks and meters that one call of an asset's function makes rows for, and its inputs."""

import pickle
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property, partial
from itertools import starmap
from math import ceil
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meter_assets.engine.workers import Workers
from meter_assets.methods.clock import Grid
from meter_assets.methods.days_off import Weekend, holiday_mask, weekend_of
from meter_assets.settings import Settings
from meter_assets.site import Site
from meter_assets.warehouse.layout import table_file
from meter_assets.warehouse.packing import Packed
from meter_assets.warehouse.reading import FileVersion, empty_rows, read_batches, remembered
from meter_assets.warehouse.table import EXPORT_VALUES, PANDAS_TYPES, Table, all_tables
from meter_assets.weeks import SiteCalendar, weeks_between

NOBODY = np.array([], object)
_SMALL_BLOCK = 5000  # meters. Such a block is read whole, once, for all the samples that are drawn from it

Meters: TypeAlias = Sequence[str] | np.ndarray | pd.Index | Literal["block", "all"]
Result = TypeVar("Result")
Readable = dict[str, frozenset[date | None]]  # each input's weeks

_PLAIN_TYPES = {pa.dictionary(pa.int32(), pa.string()): pa.large_string(), pa.date32(): pa.timestamp("s")}
_WITHOUT_NAN = ("BOOLEAN", "INTEGER", "BIGINT")


@dataclass(frozen=True)
class Block:
    """What an asset's function works with.

    weeks: consecutive Mondays to yield rows for.
    meters: the ids, sorted: those on the roster in any of the weeks (for a fit, at its history's end).
    readable: for each input, its readable weeks; None lifts the restriction, for work outside an asset.
    is_fleet: the block is every meter, so nothing is filtered out of what is read.
    revisable: weeks that are stored, and stale only because later weeks changed, each with the last week before that
        change. For these the function may yield `Redone`, and rows for just the meters that the change can affect.
    workers: those that `map` may use, in a large fleet's asset that `has_parts`.
    """

    site: Site
    calendar: SiteCalendar
    weeks: Sequence[date]
    meters: np.ndarray
    readable: Readable | None = None
    is_fleet: bool = False
    revisable: Mapping[date, date] = field(default_factory=dict)
    workers: Workers | None = None

    @property
    def settings(self) -> Settings:
        return self.site.settings

    @property
    def first_week(self) -> date:
        """Where the history of these weeks begins. Nothing is gained by loading earlier weeks."""
        return self.calendar.start_of(self.weeks[0])

    @property
    def history_end(self) -> date:
        """In a fit, the last week to learn from."""
        return self.calendar.history_end(self.weeks[0])

    def fit_week(self, week: date) -> date | None:
        """The week under which the model for `week` is stored. A fit's predecessor is that of the week before it."""
        fit = self.calendar.fit_week(week)
        return fit if fit and fit >= self.first_week else None

    def parts(self, values_per_meter: int) -> Iterator["Block"]:
        """For an asset that takes the whole fleet: smaller blocks that each fit in memory."""
        count, workers = ceil(len(self.meters) * values_per_meter / self.settings.compute.block_readings), self.workers
        count = min(ceil(count / workers.size) * workers.size if workers else count, len(self.meters))
        return self.split_into(np.array_split(self.meters, count)) if count > 1 else iter([self])

    def map(self, work: Callable[..., Result], shares: Sequence[tuple]) -> Iterator[Result]:
        """For an asset that `has_parts`: `work(*share)` for each share, on the workers. Both must be fit to pickle."""
        if not self.workers or len(shares) < 2:
            yield from starmap(work, shares)
            return
        # All are packed first. What they have in common may fill its caches here while it is being sent there.
        packed, started = [pickle.dumps(partial(work, *share)) for share in shares], []
        for one in packed:
            started.append(self.workers.submit(_unpack_and_call, one))
            if len(started) > 2 * self.workers.size:  # so that results don't pile up
                yield from self.workers.results([started.pop(0)])
        yield from self.workers.results(started)

    def split_into(self, groups: Sequence[np.ndarray]) -> Iterator["Block"]:
        for meters in groups:
            yield replace(self, meters=meters, is_fleet=False, workers=None)

    def grid(self, first_week: date, last_week: date) -> Grid:
        return Grid.of_weeks(self.settings.timezone, self.settings.interval_minutes, first_week, last_week)

    def holidays(self, grid: Grid) -> np.ndarray:
        """Which of the grid's days are public holidays."""
        return holiday_mask(grid.days, self.settings.country, self.settings.timezone)

    @property
    def weekend(self) -> Weekend:
        return weekend_of(self.settings.weekend, self.settings.country, self.settings.timezone)

    def read(
        self,
        table: str,
        first: date | None = None,
        last: date | None = None,
        *,
        columns: Sequence[str] | None = None,
        meters: Meters = "block",
    ) -> pd.DataFrame:
        """Some weeks of a table (one, if there is no `last`), sorted by week and key.

        Text is str, dates are datetime64[s], and a NULL float is NaN. Integers and booleans that the table allows
        to be NULL have pandas' nullable types.
        """
        declared = all_tables()[table]
        wanted, order = list(columns or declared.stored_names), declared.unique_key
        named = {"block": None if self.is_fleet else self.meters, "all": None}
        ids = named[meters] if isinstance(meters, str) else np.asarray(meters, object)
        weeks: Sequence[date | None] = weeks_between(first, last or first) if first else [None]
        batches = [batch for week in weeks for batch, _ in self._batches(table, week, [*wanted, *order], ids)]
        if not batches:
            return _empty_frame(table, tuple(wanted)).copy(deep=False)
        rows = _plain(pa.Table.from_batches(batches))
        return _frame(
            declared, (rows.sort_by([(name, "ascending") for name in order]) if order else rows).select(wanted)
        )

    def array(
        self,
        table: str,
        columns: str | Sequence[str],
        first: date,
        last: date | None = None,
        *,
        meters: np.ndarray | None = None,
        blank: np.ndarray | None = None,
    ) -> np.ndarray:
        """Of a table with one row for each meter and week: a column as (meters, weeks), or some as (meters, weeks,
        columns). Each week is cached, so a window that moves costs only its new week.

        Values are floats: a word is its place in the column's `one_of`, a date its day number, and NULL or a missing
        row NaN. A BLOB gives (meters, weeks, values) of the type of `blank`, which stands for a missing row.
        """
        ids = self.meters if meters is None else meters
        rows: np.ndarray | slice = slice(None)
        if ids is not self.meters and len(self.meters) <= _SMALL_BLOCK and set(ids) <= set(self.meters):
            rows, ids = np.searchsorted(self.meters, ids), self.meters
        names = (columns,) if isinstance(columns, str) else tuple(columns)
        key = names, self._meters_key if ids is self.meters else hash(tuple(ids))
        weeks = [
            self.cached(table, week, key, partial(self._week_array, table, names, week, ids, blank))[rows]
            for week in weeks_between(first, last or first)
        ]
        values = np.stack(weeks, axis=1)
        return values[..., 0] if isinstance(columns, str) and blank is None else values

    def has_word(
        self,
        table: str,
        column: str,
        word: str,
        first: date,
        last: date | None = None,
        *,
        meters: np.ndarray | None = None,
    ) -> np.ndarray:
        """(meters, weeks) Where a column of `array` holds that word."""
        return self.array(table, column, first, last, meters=meters) == all_tables()[table].words(column).index(word)

    def intervals(self, table: str, week: date, meters: np.ndarray | None) -> Packed:
        """A week of a table with a row for each interval, for some meters or for all."""
        declared = all_tables()[table]
        names = [name for name in declared.stored_names if name not in ("week", "meter_id", EXPORT_VALUES)]
        found = list(self._batches(table, week, names, meters))
        rows = pa.Table.from_batches([batch for batch, _ in found]) if found else empty_rows(declared, names)
        return Packed.of(rows, np.concatenate([np.empty(0, np.int32), *(place for _, place in found)]))

    def cached(
        self, tables: str | tuple[str, ...], week: date, key: Hashable, compute: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """An array that is made from one week of some tables, kept while their files and the settings stay the same.

        `key` tells it from others made of them. The array is shared, and so is read-only.
        """
        files = tuple(self._file_version(name, week) for name in ((tables,) if isinstance(tables, str) else tables))
        values = remembered((files, key, self._settings_key), compute, lambda one: one.nbytes)
        values.flags.writeable = False
        return values

    def _week_array(
        self, table: str, columns: tuple[str, ...], week: date, meters: np.ndarray, blank: np.ndarray | None
    ) -> np.ndarray:
        declared = all_tables()[table]
        is_single = all(declared.column(name).type == "FLOAT" for name in columns)
        empty = np.full(len(columns), np.nan, np.float32 if is_single else float) if blank is None else blank
        values = np.tile(empty, (len(meters), 1))
        for batch, place in self._batches(table, week, columns, meters):
            if blank is None:
                values[place] = np.array([_numbers(batch[name], declared.words(name)) for name in columns]).T
            else:
                values[place] = np.frombuffer(b"".join(batch[0].to_pylist()), blank.dtype).reshape(len(batch), -1)
        return values

    def _batches(
        self, table: str, week: date | None, columns: Sequence[str], meters: np.ndarray | None
    ) -> Iterable[tuple[pa.RecordBatch, np.ndarray]]:
        return (
            read_batches(self.site, all_tables()[table], week, columns, meters) if self._may_read(table, week) else ()
        )

    def _may_read(self, table: str, week: date | None) -> bool:
        """False for a week that the site doesn't have; an error for one that the asset didn't declare."""
        if self.readable is None or week in self.readable.get(table, ()):
            return True
        if table in self.readable and week and not self.calendar.between(week, week):
            return False
        raise LookupError(f"{table} for {week or 'all weeks'} is outside the asset's declared inputs")

    def _file_version(self, table: str, week: date) -> FileVersion | Path:
        """A week with no rows is known by its path alone. Each of a block's weeks asks for nearly the same window."""
        if (table, week) not in self._versions:
            path = table_file(self.site, table, week)
            has_rows = self._may_read(table, week) and path.exists()
            self._versions[table, week] = FileVersion.of(path) if has_rows else path
        return self._versions[table, week]

    @cached_property
    def _versions(self) -> dict[tuple[str, date], FileVersion | Path]:
        return {}

    @cached_property
    def _meters_key(self) -> int:
        return hash(tuple(self.meters))

    @cached_property
    def _settings_key(self) -> int:
        return hash(self.settings.model_dump_json())


def _unpack_and_call(packed: bytes) -> Any:
    return pickle.loads(packed)()


def _numbers(column: pa.Array, words: Sequence[str]) -> np.ndarray:
    if words:
        column = pc.index_in(column.dictionary, pa.array(words)).take(column.indices)
    elif pa.types.is_date(column.type):
        column = column.cast(pa.int32())
    return (column if pa.types.is_floating(column.type) else column.cast(pa.float64())).to_numpy(zero_copy_only=False)


def _plain(rows: pa.Table) -> pa.Table:
    return rows.cast(pa.schema({field.name: _PLAIN_TYPES.get(field.type, field.type) for field in rows.schema}))


def _frame(table: Table, rows: pa.Table) -> pd.DataFrame:
    frame = rows.to_pandas(use_threads=False)
    for column in table.columns:
        if column.nullable and column.type in _WITHOUT_NAN and column.name in frame:
            frame[column.name] = frame[column.name].astype(PANDAS_TYPES[column.type])
    return frame


@cache
def _empty_frame(table: str, columns: tuple[str, ...]) -> pd.DataFrame:
    """Most weeks have no events or visits, and making a frame of nothing takes a millisecond."""
    declared = all_tables()[table]
    return _frame(declared, _plain(empty_rows(declared, columns)))
