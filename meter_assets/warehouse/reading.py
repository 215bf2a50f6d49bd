"""Read table-weeks, for all meters or for a block of them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from meter_assets.site import Site
from meter_assets.warehouse.layout import table_file
from meter_assets.warehouse.recent import Recent
from meter_assets.warehouse.table import Table
from meter_assets.warehouse.tables import all_tables

_ARROW_TYPES = {
    "VARCHAR": pa.dictionary(pa.int32(), pa.string()),
    "DOUBLE": pa.float64(),
    "FLOAT": pa.float32(),
    "INTEGER": pa.int32(),
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DATE": pa.date32(),
    "TIMESTAMPTZ": pa.timestamp("us", "UTC"),
    "BLOB": pa.binary(),
    "DOUBLE[]": pa.list_(pa.float64()),
    "FLOAT[]": pa.list_(pa.float32()),
    "INTEGER[]": pa.list_(pa.int32()),
    "SMALLINT[]": pa.list_(pa.int16()),
}
_GROUPS_AT_ONCE = 8
_SMALL_FILE_BYTES = 2**16  # opening such a file costs more than decoding all of it, so it is decoded once
_COLUMN_BYTES = 1000  # what a decoded column weighs besides its values
_small_files = Recent(96 * 2**20, lambda rows: rows.get_total_buffer_size() + _COLUMN_BYTES * rows.num_columns)


@cache
def arrow_schema(table: str) -> pa.Schema:
    return pa.schema({column.name: _ARROW_TYPES[column.type] for column in all_tables()[table].columns})


def empty_rows(table: Table, columns: Sequence[str]) -> pa.Table:
    return _no_rows(table.name).select(list(columns))


@cache
def _no_rows(table: str) -> pa.Table:
    return arrow_schema(table).empty_table()


def row_count(site: Site, table: str, week: date) -> int:
    try:
        return pq.read_metadata(table_file(site, table, week)).num_rows
    except FileNotFoundError:
        return 0


def meter_column(table: Table) -> str | None:
    """The column that ties a row to a meter, if there is one."""
    return next((name for name in ("meter_id", "source_meter_id") if name in table.column_names), None)


def read_batches(
    site: Site, table: Table, week: date | None, columns: Sequence[str], meters: np.ndarray | None = None
) -> Iterator[tuple[pa.RecordBatch, np.ndarray | None]]:
    """A table-week in batches, with text as dictionaries. Given `meters`, only their rows, and each row's place
    among them."""
    owner = meter_column(table) if meters is not None else None
    names = list(dict.fromkeys([*columns, owner] if owner else columns))
    wanted = pa.array(meters, pa.string()) if owner else None
    for batch in _stored_batches(table, table_file(site, table.name, week), names, meters if owner else None):
        if not owner:
            yield batch, None
            continue
        ids = batch[owner]
        place = pc.index_in(ids.dictionary, wanted).fill_null(-1).to_numpy()
        codes = ids.indices.fill_null(len(place)) if ids.null_count else ids.indices
        place = np.append(place, np.int32(-1))[codes.to_numpy()]
        batch = batch.select(list(columns))
        if len(place) and place.min() < 0:
            batch, place = batch.filter(place >= 0), place[place >= 0]
        yield batch, place


def _stored_batches(table: Table, path: Path, names: list[str], meters: np.ndarray | None) -> Iterator[pa.RecordBatch]:
    """Some columns of the row groups that may hold `meters`."""

    def opened() -> pq.ParquetFile:
        text = [column.name for column in table.columns if column.type == "VARCHAR"]
        return pq.ParquetFile(pa.OSFile(str(path)), read_dictionary=text, pre_buffer=False)

    try:
        stat = path.stat()
        if stat.st_size < _SMALL_FILE_BYTES:
            key = (path, stat.st_ino, stat.st_mtime_ns, stat.st_size)
            yield from _small_files.recall(key, lambda: opened().read(use_threads=False)).select(names).to_batches()
            return
        file = opened()
    except FileNotFoundError:
        return
    with file:
        groups: Sequence[int] = range(file.num_row_groups)
        if meters is not None and len(groups) > 1:
            groups = _groups_holding(file, str(meter_column(table)), meters)
        for first in range(0, len(groups), _GROUPS_AT_ONCE):
            chosen = groups[first : first + _GROUPS_AT_ONCE]
            yield from file.read_row_groups(chosen, names, use_threads=False).to_batches()


def _groups_holding(file: pq.ParquetFile, column: str, meters: np.ndarray) -> list[int]:
    ids, metadata = sorted(meters), file.metadata
    number = [file.schema.column(n).path for n in range(metadata.num_columns)].index(column)

    def may_hold(group: int) -> bool:
        bounds = metadata.row_group(group).column(number).statistics
        if bounds is None or not bounds.has_min_max:
            return True
        return bisect_left(ids, bounds.min) < bisect_right(ids, bounds.max)

    return list(filter(may_hold, range(file.num_row_groups)))
