"""Apply a Python function to a column at the cost of its distinct values."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from meter_assets.ingest.sheets.sheet import as_text

_MOST_REMEMBERED = 2_000_000


class Lookup:
    """`function` maps a cell's text to `size` integers, and is remembered from block to block."""

    def __init__(self, function: Callable[[str], Sequence[int]], size: int) -> None:
        self._function = function
        self._known = pa.array([], pa.string())
        self._results = np.empty((size, 0), np.int64)

    def __call__(self, column: pa.Array) -> list[np.ndarray]:
        if pa.types.is_dictionary(column.type) and not column.null_count:
            places = self._places(text_column(column.dictionary))[column.indices.to_numpy()]
        else:
            places = self._places(text_column(column))
        return [
            np.broadcast_to(result[0], len(places)) if len(result) and (result == result[0]).all() else result[places]
            for result in self._results
        ]

    def _places(self, texts: pa.Array) -> np.ndarray:
        if len(self._known) > _MOST_REMEMBERED:
            self._known, self._results = self._known[:0], self._results[:, :0]
        found = pc.index_in(texts, self._known)
        if not found.null_count:
            return found.to_numpy()
        places = found.fill_null(-1).to_numpy().copy()
        new = texts.filter(found.is_null()).dictionary_encode()
        results = np.array([self._function(text) for text in new.dictionary.to_pylist()], np.int64)
        places[places < 0] = len(self._known) + new.indices.to_numpy()
        self._known = pa.concat_arrays([self._known, new.dictionary])
        self._results = np.hstack([self._results, results.T])
        return places


def text_column(column: pa.Array) -> pa.Array:
    """Any column as text, with nothing for a null."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_floating(column.type) or pa.types.is_nested(column.type) or "binary" in str(column.type):
        return pa.array([as_text(value) for value in column.to_pylist()], pa.string())
    column = column.cast(pa.string())
    return column.fill_null("") if column.null_count else column


def distinct_texts(column: pa.Array) -> list[str]:
    return list(pc.unique(text_column(column)).to_pylist())
