"""What a new user waits for: the demo straight after an install, and one meter's export of three years."""

import tempfile
from pathlib import Path

from benchmarks.sites import cost_of, deliver, floor_seconds, new_site
from benchmarks.timing import Ratio
from meter_assets.warehouse.connection import literal


def measure(data: Path) -> list[Ratio]:
    readings = data / "london_homes" / "readings.parquet"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        floor = floor_seconds(readings, folder)
        own_cache = {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        demo = cost_of("demo", "--site", folder / "demo", environment=own_cache)
        site = new_site(folder / "one")
        fullest = f"select meter_id from {literal(readings)} group by 1 order by count(*) desc, 1 limit 1"
        three_years = (
            f"select meter_id, interval_start + to_days(364 * year) as interval_start, kwh "
            f"from {literal(readings)}, range(3) years(year) "
            f"where meter_id = ({fullest}) and interval_start < '2013-12-31' order by 2"
        )
        deliver(site, "one.parquet", three_years)
        one = cost_of("run", "--site", site.root, environment=own_cache)
    return [
        Ratio(
            "The demo with no kernel compiled, in floors",
            demo.seconds / floor,
            f"{demo.seconds:.0f} s; floor {floor:.2f} s",
            at_most=18,
        ),
        Ratio(
            "One half-hourly meter for three years, in floors", one.seconds / floor, f"{one.seconds:.0f} s", at_most=10
        ),
    ]
