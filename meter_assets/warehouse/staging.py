"""Validate rows and set them down as Arrow parts in a scratch folder."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged, commit
from meter_assets.warehouse.connection import cursor
from meter_assets.warehouse.layout import open_store, scratch
from meter_assets.warehouse.ledger import read_ledger
from meter_assets.warehouse.parquet import LARGE_GROUP_ROWS, Part, write_weeks
from meter_assets.warehouse.reading import empty_rows
from meter_assets.warehouse.table import Table
from meter_assets.warehouse.tables import all_tables
from meter_assets.warehouse.validation import validate

Rows: TypeAlias = pd.DataFrame | pa.Table

# Small frames are validated together, because pandera's cost is by the column and not by the row.
_BATCH_ROWS = 100_000
_LIGHTLY_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def stage(batches: Iterable[tuple[str, Rows]], folder: Path, zone: str, weeks: Sequence[date] | None) -> list[Part]:
    """Validate (table, rows) pairs and write a part for each table-week in them. Rows must lie in `weeks`."""
    parts: list[Future[Part]] = []
    # Parts are written on another thread while the next rows are computed, but never falls far behind.
    with ThreadPoolExecutor(1) as writer:
        for name, rows in _gathered(batches):
            table, earlier = all_tables()[name], parts[-2:-1]
            for week, week_rows in _by_week(table, validate(table, rows, zone, weeks)):
                parts.append(writer.submit(_write_part, table, week, week_rows, folder))
            for part in earlier:
                part.result()
    return [part.result() for part in parts]


def replace_table(site: Site, name: str, batches: Iterable[Rows], weeks: Sequence[date] | None = None) -> None:
    """Replace a source table, or only some `weeks` of it. Weeks whose rows are the same are left untouched."""
    open_store(site)
    with scratch(site) as folder:
        parts, ledger = (
            stage(((name, rows) for rows in batches), folder, site.settings.timezone, weeks),
            read_ledger(site),
        )
        replaced = weeks if weeks is not None else {*ledger.contents[name], *(part.week for part in parts)}
        commit(site, Staged((name,), list(replaced), write_weeks(parts, ledger)))


def _gathered(batches: Iterable[tuple[str, Rows]]) -> Iterator[tuple[str, pd.DataFrame]]:
    waiting: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for name, rows in batches:
        if len(rows):
            waiting[name].append(rows.to_pandas(date_as_object=False) if isinstance(rows, pa.Table) else rows)
            if sum(map(len, waiting[name])) >= _BATCH_ROWS or _bytes(waiting[name]) > 2**24:
                yield name, _concatenated(waiting.pop(name))
    for name, frames in waiting.items():
        yield name, _concatenated(frames)


def _bytes(frames: list[pd.DataFrame]) -> int:
    """The size of the list columns, judged from each frame's first row."""
    return sum(
        len(frame) * getattr(frame[name].iloc[0], "nbytes", 0)
        for frame in frames[-1:]
        for name, dtype in frame.dtypes.items()
        if dtype == np.dtype(object)
    ) * len(frames)


def _concatenated(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)


def _by_week(table: Table, rows: pd.DataFrame) -> Iterator[tuple[date | None, pa.Table]]:
    if table.is_weekly and not rows["week"].is_monotonic_increasing:
        rows = rows.sort_values("week", kind="stable")
    arrow = pa.table({name: _to_arrow(rows[name]) for name in rows})
    if not table.is_weekly:
        yield None, arrow
        return
    weeks, start = rows["week"].to_numpy(), 0
    while start < len(weeks):
        stop = int(np.searchsorted(weeks, weeks[start], "right"))
        week = pd.Timestamp(weeks[start]).date()
        yield week, arrow[start:stop].set_column(0, "week", pa.repeat(week, stop - start))
        start = stop


def _to_arrow(column: pd.Series) -> pa.Array:
    if column.dtype == "category" and column.cat.categories.empty:
        return pa.nulls(len(column), pa.string())
    # In a list column, NaN is a value like any other.
    return pa.array(column.tolist()) if column.dtype == object else pa.array(column, from_pandas=True)


def _write_part(table: Table, week: date | None, rows: pa.Table, folder: Path) -> Part:
    rows, path = rows.cast(empty_rows(table, table.column_names).schema), folder / f"{uuid.uuid4().hex}.arrow"
    with cursor() as connection:
        connection.register("new_rows", rows)
        # A sum doesn't depend on how rows are ordered or split; the second hash stops swapped values from cancelling.
        ((digest,),) = connection.execute("select sum(hash(hash(*columns(*)))) from new_rows").fetchall()
    with pa.ipc.new_stream(str(path), rows.schema, options=_LIGHTLY_COMPRESSED) as stream:
        stream.write_table(rows, max_chunksize=LARGE_GROUP_ROWS)
    return Part(table.name, week, path, int(digest), len(rows))
