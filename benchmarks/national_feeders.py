"""One more day for the national fleet, with a collector for every 50 meters."""

import tempfile
from pathlib import Path

from benchmarks.national_fleet import METERS, one_more_day, site_with_a_day_waiting
from benchmarks.timing import Ratio


def measure(data: Path) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        site, history = site_with_a_day_waiting(Path(scratch), has_feeders=True)
        return one_more_day(site, history, data, f"{METERS:,} meters on feeders", at_most=60)
