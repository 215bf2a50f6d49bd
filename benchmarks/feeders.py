"""One week's energy balance for 10,000 real homes on 200 feeders, against least squares as published."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import meter_assets as ma
from benchmarks.accuracy.fleets import Fleet, Trial, with_settings
from benchmarks.timing import Ratio
from meter_assets.weeks import shift

_FEEDERS, _HOMES, _WEEKS = 200, 50, 12
_TAMPERED = 0.03


def measure(data: Path) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        site, fleet = stocked_site(data, Path(scratch))
        ours = seconds_for_a_week(site, fleet)
        published = seconds_for_a_week(with_settings(site, 'balance.method = "cvlr_etdm"'), fleet)
    detail = f"{1000 * ours / _FEEDERS:.0f} ms a feeder against {1000 * published / _FEEDERS:.0f} ms"
    return [Ratio(f"A week's balance of {_FEEDERS} feeders, in times that of `cvlr_etdm`", ours / published, detail)]


def seconds_for_a_week(site: ma.Site, fleet: Fleet) -> float:
    ma.update(site, ["balance_coefficients"], last=shift(fleet.last_week, -1))  # a week is made from the one before
    start = time.perf_counter()
    ma.update(site, ["balance_coefficients"])
    return time.perf_counter() - start


def stocked_site(data: Path, folder: Path) -> tuple[ma.Site, Fleet]:
    """Each feeder draws its homes afresh. Tampering is a share of all readings, or of the evening's, from any day."""
    trial = Trial(data, folder, rng := np.random.default_rng(0))
    homes, feeders = trial.fleet("london_homes").filled().weeks(0, _WEEKS), []
    for _ in range(_FEEDERS):
        days = homes.days[rng.choice(len(homes.days), _HOMES, replace=False)]
        total = days.sum(axis=0)
        supplied = (total + 0.03 * total**2 / total.mean()) * rng.normal(1, 0.005, total.shape)
        for meter in np.flatnonzero(rng.random(_HOMES) < _TAMPERED):
            days[meter, rng.integers(7 * _WEEKS - 14) :, rng.choice([0, 34]) :] *= rng.uniform(0.2, 0.7)
        feeders += [days, supplied[None].astype(np.float32)]
    feeder, place = np.divmod(np.arange(_FEEDERS * (_HOMES + 1)), _HOMES + 1)
    ids = np.array([f"M{number:05}" for number in range(len(place))])
    site = trial.site(fleet := Fleet(homes.name, homes.grid, ids, np.concatenate(feeders)))
    roles = np.where(place == _HOMES, "collector", "consumer")
    pd.DataFrame({"meter_id": ids, "feeder_id": feeder, "role": roles}).to_csv(site.inbox / "meters.csv", index=False)
    ma.update(site, ["imputed_profiles"])
    return site, fleet
