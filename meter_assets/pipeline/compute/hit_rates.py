"""Count how past visits turned out, by the confidence that the list had given the meter."""

from collections.abc import Iterator

import pandas as pd

from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.job import Job


def hit_rates(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    memory = job.settings.inspection.visit_memory_weeks
    visits = job.read("inspections", shift(job.weeks[0], 1 - memory), job.weeks[-1])
    if visits.empty:
        return
    visits = pd.concat([_with_confidence(job, week, rows) for week, rows in visits.groupby("week")])
    visits = visits.assign(visits=1, thefts=visits["outcome"] == "theft", faults=visits["outcome"] == "fault")
    for week in job.weeks:
        known = visits[visits["week"].between(pd.Timestamp(shift(week, 1 - memory)), pd.Timestamp(week))]
        rows = known.groupby("confidence", as_index=False)[["visits", "thefts", "faults"]].sum()
        rows["hit_rate"] = (rows["thefts"] + rows["faults"]) / rows["visits"]
        yield "inspection_hit_rates", rows.assign(week=pd.Timestamp(week))


def _with_confidence(job: Job, week: pd.Timestamp, visits: pd.DataFrame) -> pd.DataFrame:
    """The list of the week before is the one that sent the inspector: the visit's own week already knows the result."""
    meters = visits["meter_id"].unique().to_numpy(object)
    listed = job.read("inspection_list", shift(week.date(), -1), columns=["meter_id", "confidence"], meters=meters)
    return visits.merge(listed, how="left", on="meter_id").fillna({"confidence": "unlisted"})
