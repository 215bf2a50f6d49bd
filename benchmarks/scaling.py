"""The London homes against ten times as many: copies of them, each scaled a little differently."""

import tempfile
from pathlib import Path

from benchmarks.sites import Cost, compile_kernels, cost_of, deliver, new_site
from benchmarks.timing import Ratio
from meter_assets.warehouse.connection import literal


def measure(data: Path) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        compile_kernels(Path(scratch))
        one, ten = (_build(Path(scratch, str(copies)), data / "london_homes", copies) for copies in (1, 10))
    detail = f"{ten.seconds:.0f} s against {one.seconds:.1f} s"
    return [
        Ratio("Ten times the meters, in times the time", ten.seconds / one.seconds, detail, at_most=12),
        Ratio("Its peak memory, GiB", ten.gib, "", at_most=4),
    ]


def _build(folder: Path, homes: Path, copies: int) -> Cost:
    site = new_site(folder, homes / "weather.csv")
    for copy in range(copies):
        columns = f"meter_id || '-{copy}' as meter_id, interval_start, round(kwh * {1 + copy / 20}, 3) as kwh"
        deliver(site, f"copy{copy}.parquet", f"select {columns} from {literal(homes / 'readings.parquet')}")
    return cost_of("run", "--site", site.root)
