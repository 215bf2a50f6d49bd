"""One more day for a simulated national fleet, with no collectors and with one for every 50 meters."""

import tempfile
from pathlib import Path

from benchmarks.national_fleet import METERS, national_site
from benchmarks.sites import compile_kernels, cost_of, disk_gib, floor_seconds
from benchmarks.timing import Ratio


def measure(data: Path, *, has_feeders: bool = False) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        compile_kernels(Path(scratch))
        site, new_day = national_site(Path(scratch), has_feeders=has_feeders)
        history = cost_of("run", "--site", site.root)
        floor = floor_seconds(data / "london_homes" / "readings.parquet", Path(scratch))
        new_day.rename(site.inbox / "readings" / new_day.name)
        day = cost_of("run", "--site", site.root)
        disk = disk_gib(site.store)
    name = f"One more day for {METERS:,} meters{' on feeders' * has_feeders}, in floors"
    before = f"the eight weeks before took {history.seconds:.0f} s and {history.gib:.1f} GiB"
    return [
        Ratio(
            name,
            day.seconds / floor,
            f"{day.seconds:.0f} s; floor {floor:.2f} s; {before}",
            at_most=60 if has_feeders else 30,
        ),
        Ratio("Its peak memory, GiB", day.gib, "", at_most=2),
        Ratio("Its store on disk, GiB", disk, ""),
    ]
