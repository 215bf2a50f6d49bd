"""Settled rows as the columns of tables."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from meter_assets.ingest.series.rows import ESTIMATED, KEY_SEPARATOR, Rows

_REMEMBERED_TEXTS = 8  # the columns of two tables


def reading_columns(keys: Sequence[str], rows: Rows) -> dict[str, object]:
    return {
        "meter_id": meter_ids(keys, rows),
        "channel": categories([key.split(KEY_SEPARATOR)[1] for key in keys], rows.series),
        "interval_start": instants(rows.start),
        "interval_minutes": np.ascontiguousarray(rows.minutes),
        "kwh": np.ascontiguousarray(rows.kwh),
        "quality": categories(["actual", "estimated"], rows.flags & ESTIMATED),
    }


def spot_columns(kind: str, keys: Sequence[str], rows: Rows) -> dict[str, object]:
    """For register reads and temperatures, which belong to instants."""
    if kind == "weather":
        return {"time": instants(rows.start), "temperature_c": rows.kwh}
    return {"meter_id": meter_ids(keys, rows), "read_at": instants(rows.start), "register_kwh": rows.kwh}


def meter_ids(keys: Sequence[str], rows: Rows) -> pd.Categorical:
    return categories([key.partition(KEY_SEPARATOR)[0] for key in keys], rows.series)


def categories(texts: Sequence[str], numbers: np.ndarray) -> pd.Categorical:
    """`texts[numbers]`, without making a string for each row."""
    distinct = _categorical(tuple(texts))
    return pd.Categorical.from_codes(distinct.codes[numbers], dtype=distinct.dtype, validate=False)


@lru_cache(maxsize=_REMEMBERED_TEXTS)
def _categorical(texts: tuple[str, ...]) -> pd.Categorical:
    """A small fleet's texts are the same week after week."""
    return pd.Categorical(texts)


def instants(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds * 1_000_000, dtype="datetime64[us, UTC]")
