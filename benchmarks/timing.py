"""What every benchmark shares: a ratio of two measurements from one run, and a way to take them."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Ratio:
    """One result. `detail` gives the measurements behind it, such as "0.02 s against 0.61 s for aeon"."""

    name: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least wall time of some repeats, which leaves out compilation and cold caches."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
