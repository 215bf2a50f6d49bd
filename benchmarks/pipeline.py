"""The whole pipeline on a year of London homes: from nothing, with nothing new, and with one more day."""

import tempfile
from pathlib import Path

from benchmarks.sites import Cost, compile_kernels, cost_of, deliver, floor_seconds, new_site
from benchmarks.timing import Ratio
from meter_assets.warehouse.connection import literal

# A Thursday, so that the new day falls in the middle of a week.
_NEW_DAY = "interval_start >= '2013-12-19' and interval_start < '2013-12-20'"
_HISTORY = "interval_start < '2013-12-19'"


def measure(data: Path) -> list[Ratio]:
    homes = data / "london_homes"
    readings = literal(homes / "readings.parquet")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        compile_kernels(folder)
        floor = floor_seconds(homes / "readings.parquet", folder)
        site = new_site(folder / "whole", homes / "weather.csv")
        (site.inbox / "readings" / "readings.parquet").write_bytes((homes / "readings.parquet").read_bytes())
        full = cost_of("run", "--site", site.root)
        idle = min(cost_of("run", "--site", site.root) for _ in range(3))

        year = f"select * from {readings} where {_HISTORY}"
        year_before = (
            "select * replace (interval_start - interval 364 days as interval_start) "
            f"from {readings} where interval_start < '2013-12-31'"
        )
        new_day = f"select * from {readings} where {_NEW_DAY}"
        one = _one_more_day(folder / "one", homes, [year], new_day)
        two = _one_more_day(folder / "two", homes, [year_before, year], new_day)
    return [
        Ratio(
            "London homes from nothing, in floors",
            full.seconds / floor,
            f"{full.seconds:.1f} s, {full.cpu_seconds / full.seconds:.2f} cores busy; floor {floor:.2f} s",
            at_most=15,
        ),
        Ratio("Its peak memory, GiB", full.gib, "", at_most=2),
        Ratio("`run` with nothing new, in floors", idle.seconds / floor, f"{idle.seconds:.2f} s", at_most=1),
        Ratio("One more day, over the full build", one.seconds / full.seconds, f"{one.seconds:.1f} s", at_most=0.2),
        Ratio(
            "One more day with two years of history, over one",
            two.seconds / one.seconds,
            f"{two.seconds:.1f} s",
            at_most=1.3,
        ),
    ]


def _one_more_day(folder: Path, homes: Path, history: list[str], new_day: str) -> Cost:
    site = new_site(folder, homes / "weather.csv")
    for number, select in enumerate(history):
        deliver(site, f"history{number}.parquet", select)
    cost_of("run", "--site", site.root)
    deliver(site, "new_day.parquet", new_day)
    return cost_of("run", "--site", site.root)
