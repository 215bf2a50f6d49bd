"""The simulated feeders' ratings, and a feeder near its limit on which only some homes have smart meters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from meter_assets.demo.customers import DEMAND
from meter_assets.demo.fleet import HOME, MINUTES, Fleet

PARTLY_METERED = "F5"
_METERED, _UNMETERED = 10, 20  # homes on it
_UNMETERED_KINDS = ("house, out by day", "house, in by day")
TIGHT, _ROOMY = 0.95, 0.6  # the true peak over the rating: on that feeder, and on the others


def with_network(fleet: Fleet, seed: int) -> Fleet:
    rng, meters, year = np.random.default_rng([seed, 1]), fleet.meters.copy(), 365 * 1440 // MINUTES
    is_free = meters["feeder_id"].isna() & ~meters["meter_id"].isin(fleet.planted["meter_id"]) & ~fleet.is_read_daily
    chosen = meters.index[is_free & (meters["customer_class"] == HOME)][:_METERED]
    meters.loc[chosen, "feeder_id"] = PARTLY_METERED
    unmetered_kw = np.stack([DEMAND[kind](fleet.world, rng) for kind in rng.choice(_UNMETERED_KINDS, _UNMETERED)])
    customers = {
        "meter_id": [f"OLD{n + 1:03}" for n in range(_UNMETERED)],
        "feeder_id": PARTLY_METERED,
        "role": "consumer",
        "customer_class": HOME,
        "annual_kwh": (unmetered_kw[:, -year:].mean(axis=1) * 365 * 24).round(),
    }
    kw, collectors = np.nan_to_num(fleet.kwh) * 60 / MINUTES, meters[meters["role"] == "collector"]
    peaks = pd.Series(kw[collectors.index, -year:].max(axis=1), collectors["feeder_id"])
    peaks[PARTLY_METERED] = (kw[chosen].sum(axis=0) + unmetered_kw.sum(axis=0))[-year:].max()
    ratings = (peaks / np.where(peaks.index == PARTLY_METERED, TIGHT, _ROOMY)).round()
    feeders = ratings.rename_axis("feeder_id").reset_index(name="rating_kva")
    return replace(fleet, meters=meters, unmetered_customers=pd.DataFrame(customers), feeders=feeders)
