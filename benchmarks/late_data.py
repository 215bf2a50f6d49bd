"""A day for 4,500 real homes on 90 feeders with collectors, with 27 weeks of history, in turns with the release."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.fleets import Trial
from benchmarks.release import Turns, export_release, run_in_turns
from benchmarks.sites import CHECKOUT, compile_kernels, cost_of, new_site
from benchmarks.timing import Ratio
from meter_assets.methods.clock import Grid

_FEEDERS, _HOMES, _WEEKS = 90, 50, 27
_TODAY, _SUNDAY = 7 * _WEEKS + 3, 7 * _WEEKS + 6  # today is a Thursday
_LATE_SHARE, _LATE_DAYS = 0.01, 28
_AIMS = {
    "correction": ("One meter's correction, 12 weeks back", 0.35),
    "day": ("A mid-week day", 0.6),
    "late": ("A day, with 1% of the meters sending the four weeks before it late", 0.6),
    "sunday": ("The day that ends a week", 1.0),
}


def measure(data: Path) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        release, sites = export_release(folder), [stocked_site(data, folder), folder / "release_site"]
        shutil.copytree(*sites)
        for code in (CHECKOUT, release):
            compile_kernels(folder, code)
        built = _run_once(release, sites)
        ratios = [built.time_ratio("From nothing", at_most=1), built.memory()]
        for name, (work, aim) in _AIMS.items():
            if name == "sunday":
                for site in sites:
                    shutil.copy(folder / "until_saturday.parquet", site / "inbox" / "readings")
                _run_once(release, sites)
            delivered = [Path(shutil.copy(folder / f"{name}.parquet", site / "inbox" / "readings")) for site in sites]
            turns = run_in_turns(release, *sites)
            ratios += [turns.time_ratio(work, aim), turns.memory()]
            for path in delivered:
                path.unlink()
    return ratios


def _run_once(release: Path, sites: list[Path]) -> Turns:
    ours, theirs = sites
    return Turns([cost_of("run", "--site", ours)], [cost_of("run", "--site", theirs, code=release)])


def stocked_site(data: Path, folder: Path) -> Path:
    """With the history in its inbox. A file for each of the aims is left in `folder`."""
    rng, homes = np.random.default_rng(0), Trial(data, folder, np.random.default_rng(0)).fleet("london_homes")
    # There are too few homes, so each serves several times, from weeks that are a little apart.
    drawn = zip(
        rng.integers(len(homes.days), size=_FEEDERS * _HOMES), 7 * rng.integers(6, size=_FEEDERS * _HOMES), strict=True
    )
    days = np.array([homes.days[home, first : first + 7 * (_WEEKS + 1)] for home, first in drawn])
    total = np.nansum(days.reshape(_FEEDERS, _HOMES, *days.shape[1:]), axis=1)
    days = np.vstack([days, total * rng.normal(1.03, 0.005, total.shape).astype(days.dtype)])
    ids, feeder = (
        np.array([f"M{number:05}" for number in rng.permutation(len(days))]),
        np.r_[np.arange(_FEEDERS).repeat(_HOMES), :_FEEDERS],
    )
    site, grid = new_site(folder / "site", data / "london_homes" / "weather.csv"), homes.weeks(0, _WEEKS + 1).grid
    roles = np.where(np.arange(len(ids)) < _FEEDERS * _HOMES, "consumer", "collector")
    pd.DataFrame({"meter_id": ids, "feeder_id": feeder, "role": roles}).to_csv(site.inbox / "meters.csv", index=False)

    kwh = grid.from_days(days).round(3)
    is_late = (rng.random(len(ids)) < _LATE_SHARE)[:, None] & (grid.day >= _TODAY - _LATE_DAYS)
    corrected = np.zeros(kwh.shape, bool)
    corrected[rng.integers(_FEEDERS * _HOMES), grid.day_offsets[_TODAY - 7 * 12] + 36] = True
    files = {
        site.inbox / "readings" / "history.parquet": (grid.day < _TODAY) & ~is_late,
        folder / "correction.parquet": corrected,
        folder / "day.parquet": (grid.day == _TODAY) & ~is_late,
        folder / "late.parquet": (grid.day == _TODAY) | (is_late & (grid.day < _TODAY)),
        folder / "until_saturday.parquet": (grid.day >= _TODAY) & (grid.day < _SUNDAY) & ~is_late,
        folder / "sunday.parquet": (grid.day == _SUNDAY) & ~is_late,
    }
    for path, is_sent in files.items():
        _write(path, grid, ids, np.where(is_sent, kwh + 0.5 * (is_sent is corrected), np.nan))
    return site.root


def _write(path: Path, grid: Grid, ids: np.ndarray, kwh: np.ndarray) -> None:
    meter, interval = np.nonzero(np.isfinite(kwh))
    starts = pd.DatetimeIndex(grid.starts[interval], tz="UTC")
    rows = {"meter_id": pd.Categorical.from_codes(meter, ids), "interval_start": starts, "kwh": kwh[meter, interval]}
    pd.DataFrame(rows).astype({"kwh": float}).round({"kwh": 3}).to_parquet(path, index=False)
