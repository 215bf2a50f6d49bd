"""The project's own tests, once they are installed and the kernels are compiled."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.sites import compile_kernels, floor_seconds
from benchmarks.timing import Ratio

_CHECKOUT = Path(__file__).parent.parent


def measure(data: Path) -> list[Ratio]:
    _seconds_to_make("install-dev")
    with tempfile.TemporaryDirectory() as scratch:
        compile_kernels(Path(scratch))
        floor = floor_seconds(data / "london_homes" / "readings.parquet", Path(scratch))
    seconds = {target: _seconds_to_make(target) for target in ("test", "test-slow")}
    return [
        Ratio(f"`make {target}`, in floors", taken / floor, f"{taken:.0f} s; floor {floor:.2f} s")
        for target, taken in seconds.items()
    ]


def _seconds_to_make(target: str) -> float:
    start = time.perf_counter()
    subprocess.run(["make", target], cwd=_CHECKOUT, stdout=sys.stderr, check=True)
    return time.perf_counter() - start
