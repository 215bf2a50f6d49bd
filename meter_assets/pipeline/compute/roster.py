"""List each week's meters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meter_assets.pipeline.calendar import ROSTER_WEEKS, shift, weeks_between
from meter_assets.pipeline.job import Job


def roster(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    weeks = weeks_between(shift(job.weeks[0], 1 - ROSTER_WEEKS), job.weeks[-1])
    reports = job.read("reporting_meters", weeks[0], weeks[-1])
    place, meters = pd.factorize(reports["meter_id"], sort=True)
    details = job.read("meters").set_index("meter_id").reindex(meters).rename_axis("meter_id")
    details = details[["role", "feeder_id", "building_id"]].fillna({"role": "consumer"}).reset_index()

    mondays = np.array(weeks, "datetime64[s]")
    number = np.searchsorted(mondays, reports["week"].to_numpy())
    last_seen, last_export = np.full((2, len(weeks), len(meters)), -ROSTER_WEEKS, np.int32)
    last_seen[number, place] = number
    last_export[number, place] = np.where(reports["is_exporting"].to_numpy(bool), number, -ROSTER_WEEKS)
    last_seen, last_export = np.maximum.accumulate(last_seen), np.maximum.accumulate(last_export)
    for n in range(ROSTER_WEEKS - 1, len(weeks)):
        listed = last_seen[n] > n - ROSTER_WEEKS
        rows = details[listed].assign(
            week=mondays[n],
            last_seen_week=mondays[last_seen[n, listed]],
            is_exporting=last_export[n, listed] > n - ROSTER_WEEKS,
        )
        yield "roster", rows
