"""A simulated fleet of half-hourly meters."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.sites import new_site
from meter_assets.demo.customers import DEMAND, simulate_world
from meter_assets.methods.clock import Grid
from meter_assets.site import Site

_FIRST_DAY = date(2025, 1, 9)  # so that the new day is a Thursday
_BLOCK, _ON_A_FEEDER = 1_000, 50
_SCHEMA = pa.schema({"meter_id": pa.string(), "interval_start": pa.timestamp("us", "UTC"), "kwh": pa.float64()})


def national_site(folder: Path, meters: int, weeks: int, *, has_feeders: bool = False) -> tuple[Site, Path]:
    """A site with the history in its inbox, and a file of the last day. One meter in twenty loses up to two days."""
    site, new_day, rng = new_site(folder / "site"), folder / "new_day.parquet", np.random.default_rng(0)
    grid = Grid("Europe/London", 30, _FIRST_DAY, 7 * weeks + 1)
    world, kinds = simulate_world(grid, rng), list(DEMAND.values())
    kinds = kinds[:5] * 9 + kinds[5:]  # nine homes to a business
    split, lines = int(grid.day_offsets[-2]), []
    numbers = rng.permutation(meters)  # as serial numbers do, the ids say nothing of the feeder
    with (
        pq.ParquetWriter(site.inbox / "readings" / "history.parquet", _SCHEMA) as history,
        pq.ParquetWriter(new_day, _SCHEMA) as day,
    ):
        for first in range(0, meters, _BLOCK):
            kwh = np.stack([kinds[n % len(kinds)](world, rng) / 2 for n in range(_BLOCK)]).round(3)
            ids = [f"M{number:07}" for number in numbers[first : first + _BLOCK]]
            if has_feeders:
                feeders = [f"F{name}" for name in ids[::_ON_A_FEEDER]]
                lines += [(name, feeders[n // _ON_A_FEEDER], "consumer") for n, name in enumerate(ids)]
                lines += [(name, name, "collector") for name in feeders]
                kwh, ids = np.vstack([kwh, _supplied(kwh, rng)]), ids + feeders
            for meter in rng.choice(_BLOCK, _BLOCK // 20):
                start = rng.integers(grid.size)
                kwh[meter, start : start + rng.integers(1, 97)] = np.nan
            for writer, span in ((history, slice(split)), (day, slice(split, None))):
                meter, interval = np.nonzero(np.isfinite(kwh[:, span]))
                columns = [pa.array(ids).take(meter), grid.starts[span][interval], kwh[:, span][meter, interval]]
                writer.write_table(pa.table(columns, schema=_SCHEMA))
    if lines:
        pd.DataFrame(lines, columns=["meter_id", "feeder_id", "role"]).to_csv(site.inbox / "meters.csv", index=False)
    return site, new_day


def _supplied(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each feeder's total with 3% of line losses, and a collector's noise."""
    total = kwh.reshape(-1, _ON_A_FEEDER, kwh.shape[1]).sum(axis=1)
    return (total * rng.normal(1.03, 0.005, total.shape)).round(3)
