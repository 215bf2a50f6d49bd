"""One day's update for 100,000 simulated half-hourly meters with eight weeks of history."""

import os
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.sites import compile_kernels, cost_of, disk_gib, new_site
from benchmarks.timing import Ratio
from meter_assets.demo.customers import DEMAND
from meter_assets.demo.world import simulate_world
from meter_assets.methods.clock import Grid
from meter_assets.site import Site

METERS = int(os.environ.get("BENCHMARK_METERS", 100_000))
_GRID = Grid("Europe/London", 30, date(2025, 1, 9), 8 * 7 + 1)  # the new day is a Thursday
_BLOCK = 1_000


def measure(_: Path) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        compile_kernels(Path(scratch))
        site = new_site(Path(scratch, "site"))
        new_day = _simulate(site, Path(scratch, "new_day.parquet"))
        history = cost_of("run", "--site", site.root)
        new_day.rename(site.inbox / "readings" / new_day.name)
        day = cost_of("run", "--site", site.root)
        disk = disk_gib(site.store)
    times = 1_000_000 / METERS
    return [
        Ratio(
            f"One more day for {METERS:,} meters, seconds",
            day.seconds,
            f"the eight weeks before took {history.cpu_seconds:.0f} s of CPU and {history.gib:.1f} GiB",
        ),
        Ratio("Its peak memory, GiB", day.gib, "", at_most=8),
        Ratio("Its store on disk, GiB", disk, ""),
        Ratio(
            "Projection, not measured: one more day for 1,000,000 meters, minutes",
            day.seconds * times / 60,
            f"linear in meters; {disk * times:.0f} GiB on disk",
        ),
    ]


def _simulate(site: Site, new_day: Path) -> Path:
    """Write the history to the inbox and the last day to `new_day`. One meter in twenty loses up to two days."""
    rng = np.random.default_rng(0)
    world, kinds = simulate_world(_GRID, rng), list(DEMAND.values())
    kinds = kinds[:5] * 9 + kinds[5:]  # nine homes to a business
    split = int(_GRID.day_offsets[-2])
    schema = pa.schema({"meter_id": pa.string(), "interval_start": pa.timestamp("us", "UTC"), "kwh": pa.float64()})
    with (
        pq.ParquetWriter(site.inbox / "readings" / "history.parquet", schema) as history,
        pq.ParquetWriter(new_day, schema) as day,
    ):
        for first in range(0, METERS, _BLOCK):
            kwh = np.stack([kinds[n % len(kinds)](world, rng) / 2 for n in range(_BLOCK)]).round(3)
            for meter in rng.choice(_BLOCK, _BLOCK // 20):
                start = rng.integers(_GRID.size)
                kwh[meter, start : start + rng.integers(1, 97)] = np.nan
            ids = pa.array([f"M{first + n:07}" for n in range(_BLOCK)])
            for writer, span in ((history, slice(split)), (day, slice(split, None))):
                meter, interval = np.nonzero(np.isfinite(kwh[:, span]))
                writer.write_table(
                    pa.table(
                        [ids.take(meter), _GRID.starts[span][interval], kwh[:, span][meter, interval]], schema=schema
                    )
                )
    return new_day
