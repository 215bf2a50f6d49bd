"""Join each table-week's parts into one Parquet file, written by DuckDB."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from meter_assets.warehouse.commit import Written
from meter_assets.warehouse.connection import cursor, literal
from meter_assets.warehouse.ledger import Content, Ledger
from meter_assets.warehouse.reading import empty_rows
from meter_assets.warehouse.table import Table
from meter_assets.warehouse.tables import all_tables

# Row groups of a few hundred to a few thousand meters let a block of meters be read on its own.
LARGE_GROUP_ROWS = 122_880
_SMALL_GROUP_ROWS = 8_192


class Part(NamedTuple):
    """Validated rows of one table-week, as an Arrow stream in a scratch folder."""

    table: str
    week: date | None
    path: Path
    digest: int
    rows: int


def write_weeks(parts: Iterable[Part], ledger: Ledger) -> list[Written]:
    """Use up the parts, keeping their order. A table-week that the ledger already holds is not written again."""
    groups = defaultdict(list)
    for part in parts:
        groups[part.table, part.week].append(part)
    written = []
    for (table, week), group in groups.items():
        digest, rows = f"{sum(part.digest for part in group):x}", sum(part.rows for part in group)
        if (stored := ledger.content(table, week))[:2] == (digest, rows):
            written.append(Written(table, week, stored, None))
        else:
            path = _write(all_tables()[table], [part.path for part in group])
            written.append(Written(table, week, Content(digest, rows, path.stat().st_size), path))
        for part in group:
            part.path.unlink()
    return written


def _write(table: Table, parts: list[Path]) -> Path:
    path, schema = parts[0].with_suffix(".parquet"), empty_rows(table, table.column_names).schema
    group_rows = LARGE_GROUP_ROWS if "interval_start" in table.key else _SMALL_GROUP_ROWS
    options = f"format parquet, compression zstd, compression_level 1, row_group_size {group_rows}"
    with cursor() as connection:
        connection.register("new_rows", pa.RecordBatchReader.from_batches(schema, _batches(parts)))
        connection.execute(f"copy new_rows to {literal(path)} ({options})")
    return path


def _batches(parts: list[Path]) -> Iterator[pa.RecordBatch]:
    for part in parts:
        with pa.OSFile(str(part)) as file:
            yield from pa.ipc.open_stream(file)
