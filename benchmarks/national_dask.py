"""One more day for the national fleet on one Dask worker process of one thread, and on two."""

import shutil
import tempfile
from pathlib import Path

from distributed import LocalCluster

from benchmarks.national_fleet import METERS, national_site
from benchmarks.sites import compile_kernels, cost_of
from benchmarks.timing import Ratio
from meter_assets.site import SETTINGS_FILE

_ONE_THREAD = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def measure(_: Path) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        compile_kernels(Path(scratch))
        site, new_day = national_site(Path(scratch))
        cost_of("run", "--site", site.root)
        new_day.rename(site.inbox / "readings" / new_day.name)
        one, two = (_seconds(shutil.copytree(site.root, Path(scratch, str(count))), count) for count in (1, 2))
    return [
        Ratio(
            f"Two Dask workers against one for {METERS:,} meters, times as fast",
            one / two,
            f"{two:.0f} s against {one:.0f} s",
        ),
        Ratio("The share of the work that stays serial", 2 * two / one - 1, "by Amdahl's law"),
    ]


def _seconds(root: Path, workers: int) -> float:
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, threads_per_worker=1, env=_ONE_THREAD, **on_loopback) as cluster:
        settings = f'timezone = "Europe/London"\ncompute.scheduler = "{cluster.scheduler_address}"\n'
        (root / SETTINGS_FILE).write_text(settings)
        return cost_of("run", "--site", root).seconds
