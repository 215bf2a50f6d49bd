"""Parquet files. Columns keep their types; line N is the Nth row."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from meter_assets.ingest.prefetch import prefetched
from meter_assets.ingest.refusal import Refusal
from meter_assets.ingest.sheets.sheet import HEAD_ROWS, CellBlock, Line, Shape, as_text

_BLOCK_CELLS = 1_500_000


class ParquetSheet:
    kind = "Parquet"
    delimiter = ""

    def __init__(self, path: Path) -> None:
        self._path = path
        first = next(self._batches(HEAD_ROWS), None)
        try:
            columns = [map(as_text, _printable(column).to_pylist()) for column in first.columns] if first else []
            rows = [pq.read_schema(path).names, *map(list, zip(*columns, strict=True))]
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise _damaged(error) from None
        self.head = [Line(number, cells) for number, cells in enumerate(rows) if cells]

    def blocks(self, shape: Shape) -> Iterator[CellBlock]:
        first = 1
        for batch in prefetched(self._batches(1 + _BLOCK_CELLS // shape.width)):
            yield CellBlock(np.arange(first, first + len(batch)), batch.columns[: shape.width])
            first += len(batch)

    def lines(self) -> Iterator[Line]:
        for block in self.blocks(Shape(0, len(self.head[0].cells))):
            yield from (Line(int(number), block.cells(row)) for row, number in enumerate(block.lines))

    def _batches(self, size: int) -> Iterator[pa.RecordBatch]:
        try:
            text = [
                field.name for field in pq.read_schema(self._path) if field.type in (pa.string(), pa.large_string())
            ]
            with pq.ParquetFile(self._path, read_dictionary=text, pre_buffer=False, buffer_size=2**20) as file:
                for batch in file.iter_batches(size):
                    batch.validate(full=True)
                    yield batch
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise _damaged(error) from None


def _printable(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("s", column.type.tz and "UTC"), safe=False).cast(pa.string())
    return column


def _damaged(error: Exception) -> Refusal:
    return Refusal(f"The Parquet file is damaged or cut short ({str(error).strip()[:120]}). Copy or export it again.")
