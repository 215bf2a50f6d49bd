"""A year's plan for 1,000 customers: the London homes, and some with no smart meter."""

import shutil
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks.sites import cost_of, new_site
from benchmarks.timing import Ratio

_CUSTOMERS, _ON_A_FEEDER = 1000, 40


def measure(data: Path) -> list[Ratio]:
    homes = data / "london_homes"
    metered = duckdb.read_parquet(str(homes / "readings.parquet")).unique("meter_id").order("meter_id").df()["meter_id"]
    with tempfile.TemporaryDirectory() as scratch:
        site = new_site(Path(scratch) / "site", homes / "weather.csv")
        shutil.copy(homes / "readings.parquet", site.inbox / "readings")
        ids = [*metered, *(f"billed{number}" for number in range(_CUSTOMERS - len(metered)))]
        lines = {"meter_id": ids, "feeder_id": np.arange(_CUSTOMERS) // _ON_A_FEEDER, "annual_kwh": 3500}
        pd.DataFrame(lines).to_csv(site.inbox / "meters.csv", index=False)
        year = ("--site", site.root, "--start", "2015-01-05", "--weeks", 52)
        cost_of("plan", *year, "--draws", 1)
        one = cost_of("synthesize", *year, "--out", site.root / "profiles.parquet")
        plan = cost_of("plan", *year, "--draws", 100)
    detail = f"{plan.seconds:.0f} s and {plan.gib:.1f} GiB, against {one.seconds:.0f} s"
    return [
        Ratio("100 draws of a year, over writing one profile for each customer", plan.seconds / one.seconds, detail)
    ]
