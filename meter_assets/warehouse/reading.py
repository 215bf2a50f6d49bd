"""Read table-weeks, for all meters or for a block of them."""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from cachetools import LRUCache, cached

from meter_assets.site import Site
from meter_assets.warehouse.layout import table_file
from meter_assets.warehouse.packing import VALUES_TYPE
from meter_assets.warehouse.table import PACKED_AS, Table, all_tables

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
_GROUPS_AT_ONCE = 16  # of plain columns. For each batch, the calls into Arrow cost more than the decoding
_PARSED_FOOTER = 10  # times its size on disk

Value = TypeVar("Value")

_CACHE_BYTES = 128 * 2**20  # each of a run's processes has one cache, within the run's 2 GiB
_ENTRY_BYTES = 1000  # what an entry weighs besides its value


@cache
def arrow_schema(table: str) -> pa.Schema:
    types = {column.name: _ARROW_TYPES[column.type] for column in all_tables()[table].stored_columns}
    return pa.schema({name: VALUES_TYPE if name in PACKED_AS.values() else kind for name, kind in types.items()})


def empty_rows(table: Table, columns: Sequence[str]) -> pa.Table:
    return pa.schema(map(arrow_schema(table.name).field, columns)).empty_table()


def meter_column(table: Table) -> str | None:
    """The column that ties a row to a meter, if there is one."""
    return next((name for name in ("meter_id", "source_meter_id") if name in table.column_names), None)


def owner_column(table: Table) -> str | None:
    """That, or else the one that ties it to a feeder."""
    return meter_column(table) or ("feeder_id" if "feeder_id" in table.column_names else None)


def read_batches(
    site: Site, table: Table, week: date | None, columns: Sequence[str], meters: np.ndarray | None = None
) -> Iterator[tuple[pa.RecordBatch, np.ndarray]]:
    """A table-week in batches, with text as dictionaries. Given `meters`, only their rows, and each row's place
    among them, which is otherwise empty."""
    owner = meter_column(table) if meters is not None else None
    columns = list(dict.fromkeys(columns))
    names = list(dict.fromkeys([*columns, owner] if owner else columns))
    path = table_file(site, table.name, week)
    if meters is None or not owner:
        yield from ((batch, np.empty(0, np.int32)) for batch in _stored_batches(table, path, names, None))
        return
    in_order, as_asked = _wanted(tuple(meters))
    for batch in _stored_batches(table, path, names, in_order):
        ids = batch[owner]
        place = pc.index_in(ids.dictionary, as_asked).take(ids.indices).fill_null(-1).to_numpy()
        if not len(rows := np.flatnonzero(place >= 0)):
            continue
        # A block's meters lie together, and a slice copies nothing.
        is_run = rows[-1] - rows[0] + 1 == len(rows)
        batch = batch.select(columns)
        yield batch.slice(rows[0], len(rows)) if is_run else batch.take(rows), place[rows]


@lru_cache(maxsize=4)  # a block asks for the same few sets, week after week
def _wanted(meters: tuple[str, ...]) -> tuple[list[str], pa.Array]:
    """Their ids in order, and as they were asked for."""
    return sorted(meters), pa.array(meters, pa.string())


def _stored_batches(table: Table, path: Path, names: list[str], meters: list[str] | None) -> Iterator[pa.RecordBatch]:
    """Some columns of the row groups that may hold `meters`."""
    with suppress(FileNotFoundError), _with_footer(table, path) as (source, footer):  # a week with no rows has no file
        text = [column.name for column in table.columns if column.type == "VARCHAR" and column.name in footer.columns]
        file = pq.ParquetFile(source, metadata=footer.metadata, read_dictionary=text, pre_buffer=False)
        added = [name for name in names if name not in footer.columns]
        is_bulky = any(map(_is_bulky, (arrow_schema(table.name).field(name).type for name in names)))
        groups, at_once = footer.groups_holding(meters), 1 if is_bulky else _GROUPS_AT_ONCE
        for first in range(0, len(groups), at_once):
            rows = file.read_row_groups(groups[first : first + at_once], names, use_threads=False)
            for batch in rows.combine_chunks().to_batches():
                for field in empty_rows(table, added).schema if added else ():  # newer than the file
                    batch = batch.append_column(field, pa.nulls(len(batch), field.type))
                yield batch.select(names)


def _is_bulky(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_binary(kind)


def parsed_size(footer: pq.FileMetaData) -> int:
    return _PARSED_FOOTER * footer.serialized_size


@contextmanager
def _with_footer(table: Table, path: Path) -> Iterator[tuple[pa.NativeFile, "_Footer"]]:
    """An open file and its own footer, even if a run replaces it just then. OSFile.fileno needs pyarrow 25."""
    while True:
        version = FileVersion.of(path)
        with pa.OSFile(str(path)) as source:
            if FileVersion.of(path) == version:
                parse = partial(_Footer.of, source, meter_column(table))
                yield source, remembered(version, parse, _Footer.size)
                return


class _Footer(NamedTuple):
    """A file's metadata, and each row group's first and last meter if it tells them. Every block needs the same."""

    metadata: pq.FileMetaData
    columns: list[str]
    bounds: list[tuple[str, str] | None]

    @classmethod
    def of(cls, source: pa.NativeFile, meter_column: str | None) -> "_Footer":
        metadata = pq.read_metadata(source)
        columns = pq.ParquetFile(source, metadata=metadata).schema_arrow.names
        if meter_column is None or metadata.num_row_groups == 1:
            return cls(metadata, columns, [None] * metadata.num_row_groups)
        known = (chunk.statistics for chunk in _column_chunks(metadata, meter_column))
        bounds = [(one.min, one.max) if one is not None and one.has_min_max else None for one in known]
        return cls(metadata, columns, bounds)

    def size(self) -> int:
        return parsed_size(self.metadata)

    def groups_holding(self, ids: list[str] | None) -> list[int]:
        if ids is None:
            return list(range(len(self.bounds)))
        return [
            group
            for group, ends in enumerate(self.bounds)
            if ends is None or bisect_left(ids, ends[0]) < bisect_right(ids, ends[1])
        ]


def _column_chunks(metadata: pq.FileMetaData, name: str) -> list[pq.ColumnChunkMetaData]:
    """A column in each row group. Asking `metadata.schema` instead would make a cycle that keeps the footer alive."""
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    if not groups:
        return []
    place = [groups[0].column(number).path_in_schema for number in range(metadata.num_columns)].index(name)
    return [group.column(place) for group in groups]


class FileVersion(NamedTuple):
    """It differs once the file is written again."""

    path: Path
    inode: int
    modified_ns: int
    size: int

    @classmethod
    def of(cls, path: Path) -> "FileVersion":
        stat = path.stat()
        return cls(path, stat.st_ino, stat.st_mtime_ns, stat.st_size)


@cached(LRUCache(_CACHE_BYTES, lambda entry: _ENTRY_BYTES + entry[1]), key=lambda key, *_: key, lock=threading.Lock())
def _with_size(key: Hashable, compute: Callable[[], Value], size_of: Callable[[Value], int]) -> tuple[Value, int]:
    return (value := compute()), size_of(value)


def remembered(key: Hashable, compute: Callable[[], Value], size_of: Callable[[Value], int]) -> Value:
    """What this process has computed under a key, which names the FileVersions that it is made from."""
    return _with_size(key, compute, size_of)[0]
