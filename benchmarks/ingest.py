"""Reading plain CSV: against DuckDB's own read of the same file, and the peak memory for a 2 GB file."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb

from benchmarks.timing import Ratio, best_seconds
from meter_assets.ingest.inbox import read_inbox
from meter_assets.site import Site
from meter_assets.warehouse.connection import literal

_LARGE_BYTES = 2 * 10**9
# The peak is read from /proc, because getrusage would report the parent's if that was higher.
_READ_AND_REPORT_PEAK = """
import re, sys
from meter_assets.ingest.inbox import read_inbox
from meter_assets.site import Site
assert read_inbox(Site.open(sys.argv[1]), lambda message: None).read
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def measure(data: Path) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        (root / "meter_assets.toml").write_text('timezone = "Europe/London"\n')
        site, csv = Site.open(root), root / "inbox" / "readings" / "readings.csv"
        csv.parent.mkdir(parents=True)
        _write_csv(data, csv, copies=1)
        speed = _speed(site, csv)
        _write_csv(data, csv, copies=-(-_LARGE_BYTES // csv.stat().st_size))
        return [speed, _memory(site, csv)]


def _write_csv(data: Path, csv: Path, copies: int) -> None:
    readings = literal(data / "london_homes" / "readings.parquet")
    rows = f"select meter_id || '-' || range as meter_id, interval_start, kwh from {readings}, range({copies})"
    with duckdb.connect() as connection:
        connection.execute(f"set enable_progress_bar = false; copy ({rows}) to {literal(csv)}")


def _speed(site: Site, csv: Path) -> Ratio:
    def ours() -> None:
        shutil.rmtree(site.store, ignore_errors=True)
        assert read_inbox(site, lambda message: None).read

    def theirs() -> None:
        with duckdb.connect() as connection:
            connection.execute(f"set enable_progress_bar = false; create table readings as from {literal(csv)}")

    seconds, floor = best_seconds(ours), best_seconds(theirs)
    detail = f"{seconds:.1f} s to check and store {csv.stat().st_size / 1e6:.0f} MB, against {floor:.1f} s"
    return Ratio("Plain CSV, as a multiple of DuckDB's read", seconds / floor, detail, at_most=3)


def _memory(site: Site, csv: Path) -> Ratio:
    shutil.rmtree(site.store)
    peak = 1024 * int(subprocess.check_output([sys.executable, "-c", _READ_AND_REPORT_PEAK, site.root]))
    detail = f"{peak / 1e6:.0f} MB for a file of {csv.stat().st_size / 1e9:.1f} GB"
    return Ratio("Peak memory for a large CSV, in GB", peak / 1e9, detail, at_most=2)
