"""Real load as arrays, for the benchmarks of single methods."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from meter_assets.methods.clock import Grid

FIRST_MONDAY = date(2013, 1, 7)


def london_days(data: Path, meters: int, weeks: int) -> np.ndarray:
    """kWh as (meters, days, 48) for the best-covered London homes, with their few gaps interpolated."""
    grid = Grid("Europe/London", 30, FIRST_MONDAY, 7 * weeks)
    rows = pd.read_parquet(data / "london_homes" / "readings.parquet", read_dictionary=["meter_id"])
    rows = rows[rows["meter_id"].isin(rows["meter_id"].value_counts().index[:meters])].astype({"meter_id": "str"})
    load = rows.pivot(index="interval_start", columns="meter_id", values="kwh").tz_convert("UTC")
    load = load.reindex(pd.DatetimeIndex(grid.starts, tz="UTC")).interpolate(limit_direction="both")
    return grid.to_days(np.ascontiguousarray(load.to_numpy().T))
