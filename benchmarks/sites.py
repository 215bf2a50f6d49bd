"""Sites for the whole-pipeline benchmarks, and the cost of a command on one."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import duckdb

from benchmarks.timing import best_seconds
from meter_assets.demo.site import demo_site
from meter_assets.site import Site
from meter_assets.warehouse.connection import literal


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gib: float  # peak resident memory


def cost_of(*words: object) -> Cost:
    """Run `meter-assets` in a process of its own, as a user would."""
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "meter_assets", *map(str, words)], stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        if process.returncode:
            raise RuntimeError(f"meter-assets {words} failed:\n{output.read()}")
        print(output.read(), file=sys.stderr)  # the time of each asset
    return Cost(
        seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    )


def new_site(folder: Path, weather: Path | None = None) -> Site:
    site = Site.create(folder, "Europe/London", 30)
    if weather:
        shutil.copy(weather, site.inbox / "weather")
    return site


def deliver(site: Site, name: str, select: str) -> None:
    """Write a query's rows to the inbox, from another process so that this one stays small."""
    copy = f"copy ({select}) to {literal(site.inbox / 'readings' / name)} (compression zstd)"
    statements = f"set TimeZone = 'UTC'; set enable_progress_bar = false; {copy}"
    subprocess.run([sys.executable, "-c", "import duckdb, sys; duckdb.execute(sys.argv[1])", statements], check=True)


def compile_kernels(folder: Path) -> None:
    """A short demo uses every default kernel, and leaves them in numba's cache."""
    site, _ = demo_site(folder / "demo", weeks=18)
    cost_of("run", "--site", site.root)


def floor_seconds(readings: Path, folder: Path) -> float:
    """DuckDB's time to read the readings and write them back as zstd Parquet, partitioned by week."""

    def rewrite() -> None:
        with duckdb.connect() as connection:
            connection.execute("set enable_progress_bar = false")
            # Weeks in UTC: a zone's calendar would double the floor, and flatter every ratio.
            week = "date_trunc('week', make_timestamp(epoch_us(interval_start)))::date"
            connection.execute(
                f"copy (select *, {week} as week from {literal(readings)}) "
                f"to {literal(folder / 'floor')} (format parquet, compression zstd, partition_by week, overwrite)"
            )

    return best_seconds(rewrite)


def disk_gib(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**30
