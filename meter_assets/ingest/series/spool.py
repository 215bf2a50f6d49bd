"""An external sort by series, so that a file of any size and order is finished in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meter_assets.ingest.series.rows import Rows, Series, is_constant, run_starts

GROUP_ROWS = 1_000_000


@dataclass(frozen=True)
class _Run:
    """Spilled rows, sorted by series: each series' code and size, and each column's offset or only value."""

    codes: np.ndarray
    sizes: np.ndarray
    offsets: dict[str, tuple[int, np.dtype]]
    constants: dict[str, np.generic]


class Spool:
    def __init__(self, path: Path, *, group_rows: int = GROUP_ROWS) -> None:
        self._path = path
        self._group_rows = group_rows
        self._codes: dict[Series, int] = {}
        self._ranks = np.empty(0, np.int32)
        self._waiting: list[Rows] = []
        self._waiting_rows = 0
        self._runs: list[_Run] = []
        self.series: list[Series] = []

    def code(self, series: Series) -> int:
        if series not in self._codes:
            self._codes[series] = len(self.series)
            self.series.append(series)
        return self._codes[series]

    def add(self, rows: Rows) -> None:
        self._waiting.append(rows)
        self._waiting_rows += len(rows)
        if self._waiting_rows >= self._group_rows:
            self._spill()

    def groups(self) -> Iterator[tuple[list[Series], Rows]]:
        """Whole meters in order of name. Rows are numbered by the listed series, and in file order within each."""
        if not self._runs:
            yield sorted(self.series), self._take_waiting()
            return
        self._spill()
        series, ranks = sorted(self.series), self._rank()
        sizes = np.zeros(len(series), np.int64)
        for run in self._runs:
            sizes[ranks[run.codes]] += run.sizes
        first = total = 0
        for last in range(1, len(series) + 1):
            total += sizes[last - 1]
            if last == len(series) or (total >= self._group_rows and series[last].meter != series[last - 1].meter):
                yield series[first:last], _by_series(Rows.join([self._load(run, first, last) for run in self._runs]))
                first, total = last, 0

    def _rank(self) -> np.ndarray:
        if len(self._ranks) != len(self.series):
            order = sorted(range(len(self.series)), key=self.series.__getitem__)
            self._ranks = np.argsort(order).astype(np.int32)
        return self._ranks

    def _take_waiting(self) -> Rows:
        rows = Rows.join(self._waiting)
        self._waiting, self._waiting_rows = [], 0
        return _by_series(rows.having(series=self._rank()[rows.series]))

    def _spill(self) -> None:
        rows = self._take_waiting()
        if not len(rows):
            return
        offsets, constants = {}, {}
        with self._path.open("ab") as file:
            for name, column in vars(rows).items():
                if name != "start" and is_constant(column):
                    constants[name] = column[0]
                elif name != "series":
                    offsets[name] = (file.tell(), column.dtype)
                    file.write(np.ascontiguousarray(column).data)
        starts = run_starts(rows.series)
        codes = np.argsort(self._rank())[rows.series[starts]].astype(np.int32)
        self._runs.append(_Run(codes, np.diff(starts, append=len(rows)).astype(np.int32), offsets, constants))

    def _load(self, run: _Run, first: int, last: int) -> Rows:
        ranks = self._ranks[run.codes]
        low, high = np.searchsorted(ranks, [first, last])
        if low == high:
            return Rows.of(start=[])
        skipped, size = int(run.sizes[:low].sum()), int(run.sizes[low:high].sum())
        columns = {
            name: np.fromfile(self._path, dtype, size, offset=offset + skipped * dtype.itemsize)
            for name, (offset, dtype) in run.offsets.items()
        }
        return Rows.of(
            **{**run.constants, **columns, "series": np.repeat(ranks[low:high] - first, run.sizes[low:high])}
        )


def _by_series(rows: Rows) -> Rows:
    if (rows.series[1:] >= rows.series[:-1]).all():
        return rows
    # NumPy sorts 16-bit keys by radix, several times faster.
    keys = rows.series.astype(np.uint16) if rows.series.max() < 2**16 else rows.series
    return rows[np.argsort(keys, kind="stable")]
