"""One more day for the national fleet, with a collector for every 50 meters."""

from pathlib import Path

from benchmarks import national
from benchmarks.timing import Ratio


def measure(data: Path) -> list[Ratio]:
    return national.measure(data, has_feeders=True)
