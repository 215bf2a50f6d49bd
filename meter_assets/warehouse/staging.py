"""Validate rows and write them as Parquet parts in a scratch folder, ready to be committed."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from pathlib import Path
from typing import TypeAlias

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from meter_assets.site import Site
from meter_assets.warehouse.commit import Part, Staged, commit
from meter_assets.warehouse.connection import cursor, exact_path, literal
from meter_assets.warehouse.layout import open_store, scratch
from meter_assets.warehouse.ledger import read_ledger
from meter_assets.warehouse.table import Table
from meter_assets.warehouse.tables import all_tables
from meter_assets.warehouse.validation import validate

Rows: TypeAlias = pd.DataFrame | pa.Table

# Small frames are validated together, because pandera's cost is by the column and not by the row.
_BATCH_ROWS = 100_000


def stage(batches: Iterable[tuple[str, Rows]], folder: Path, zone: str, weeks: Sequence[date] | None) -> list[Part]:
    """Validate (table, rows) pairs and write a part for each table-week in them. Rows must lie in `weeks`."""
    parts: list[Future[Part]] = []
    # DuckDB writes on a thread of its own while the next rows are computed, but never falls far behind.
    with ThreadPoolExecutor(1) as writer:
        for name, rows in _gathered(batches):
            table, earlier = all_tables()[name], parts[-2:-1]
            for week, week_rows in _by_week(table, validate(table, rows, zone, weeks)):
                parts.append(writer.submit(_write_part, table, week, week_rows, folder))
            for part in earlier:
                part.result()
    return [part.result() for part in parts]


def join_parts(parts: Iterable[Part], folder: Path) -> list[Part]:
    """Make one part of each table-week's parts, keeping their order."""
    groups = defaultdict(list)
    for part in parts:
        groups[part.table, part.week].append(part)
    return [group[0] if len(group) == 1 else _joined(group, folder) for group in groups.values()]


def replace_table(site: Site, name: str, batches: Iterable[Rows], weeks: Sequence[date] | None = None) -> None:
    """Replace a source table, or only some `weeks` of it. Weeks whose rows are the same are left untouched."""
    open_store(site)
    with scratch(site) as folder:
        parts = join_parts(stage(((name, rows) for rows in batches), folder, site.settings.timezone, weeks), folder)
        replaced = weeks if weeks is not None else {*read_ledger(site).contents[name], *(part.week for part in parts)}
        commit(site, Staged((name,), list(replaced), parts))


def _typed_columns(table: Table) -> str:
    return ", ".join(f'"{column.name}"::{column.type} as "{column.name}"' for column in table.columns)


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
    typed = f"(select {_typed_columns(table)} from new_rows)"
    with cursor() as connection:
        connection.register("new_rows", rows)
        # A sum doesn't depend on how rows are ordered or split; the second hash stops swapped values from cancelling.
        ((digest,),) = connection.execute(f"select sum(hash(hash(*columns(*)))) from {typed}").fetchall()
        return Part(table.name, week, _copy(connection, typed, table, folder), int(digest), len(rows))


def _joined(parts: list[Part], folder: Path) -> Part:
    files = ", ".join(literal(exact_path(part.path)) for part in parts)
    with cursor() as connection:
        source = f"(from read_parquet([{files}], hive_partitioning = false))"
        path = _copy(connection, source, all_tables()[parts[0].table], folder)
    for part in parts:
        part.path.unlink()
    return parts[0]._replace(path=path, digest=sum(p.digest for p in parts), rows=sum(p.rows for p in parts))


def _copy(connection: duckdb.DuckDBPyConnection, source: str, table: Table, folder: Path) -> Path:
    path = folder / f"{uuid.uuid4().hex}.parquet"
    # Row groups of a few hundred to a few thousand meters let a block of meters be read on its own.
    group_rows = 122_880 if "interval_start" in table.key else 8_192
    options = f"format parquet, compression zstd, compression_level 1, row_group_size {group_rows}"
    connection.execute(f"copy {source} to {literal(path)} ({options})")
    return path
