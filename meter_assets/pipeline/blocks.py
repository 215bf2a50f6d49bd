"""Cut a step's work into jobs that each fit in memory."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.pipeline.job import Job
from meter_assets.pipeline.plan import Plan
from meter_assets.pipeline.step import Step
from meter_assets.warehouse.tables import all_tables

_SUMMARY_READINGS = 48  # what a week of a per-meter summary is taken to weigh


def jobs_for(plan: Plan, step: Step, weeks: Sequence[date]) -> list[Job]:
    """The jobs that together make some consecutive weeks of a step, in the order of their meters."""
    readable = {
        table: frozenset(read for week in weeks for read in plan.graph.window(step, need, week, plan.calendar))
        for table, need in plan.graph.needs[step.name].items()
    }
    whole = Job(plan.site, plan.calendar, weeks, np.array([], object), readable, is_fleet=True)
    if not step.uses_roster:
        return [whole]
    first, last = (whole.history_end,) * 2 if step.is_fit else (weeks[0], weeks[-1])
    roster = _distinct_meters(whole, first, last)
    if roster.empty:
        return []
    if step.split == "fleet":
        return [replace(whole, meters=roster["meter_id"].to_numpy(object))]
    size = _block_size(plan, step, readable, len(weeks))
    if step.split == "feeders":
        blocks = _by_feeder(roster, size)
    else:
        blocks = np.array_split(roster["meter_id"].to_numpy(object), -(-len(roster) // size))
    return [replace(whole, meters=block, is_fleet=False) for block in blocks]


def whole_site_job(plan: Plan) -> Job:
    """An unrestricted view of every week and meter, for work outside a step. Use `dataclasses.replace` for blocks."""
    weeks = plan.calendar.weeks
    job = Job(plan.site, plan.calendar, weeks, np.array([], object))
    return (
        replace(job, meters=_distinct_meters(job, weeks[0], weeks[-1])["meter_id"].to_numpy(object)) if weeks else job
    )


def _distinct_meters(job: Job, first: date, last: date) -> pd.DataFrame:
    rows = job.read_arrow("roster", first, last, columns=["meter_id", "feeder_id"], meters="all")
    return rows.to_pandas().drop_duplicates("meter_id").astype("str").sort_values("meter_id")


def _block_size(plan: Plan, step: Step, readable: dict[str, frozenset[date | None]], n_weeks: int) -> int:
    """Meters in a block, from the widest window that the step reads or writes."""
    intervals = 7 * 1440 // plan.site.settings.interval_minutes
    windows = {name: len(weeks) for name, weeks in readable.items()} | dict.fromkeys(step.table_names, n_weeks)
    widest = max(
        count * (intervals if "interval_start" in all_tables()[name].key else _SUMMARY_READINGS)
        for name, count in windows.items()
        if name in plan.graph.makers
    )
    return max(1, plan.site.settings.compute.block_readings // max(widest, 4 * intervals))


def _by_feeder(roster: pd.DataFrame, size: int) -> list[np.ndarray]:
    """Blocks of about `size` meters that split no feeder. Meters on no feeder come last."""
    roster = roster.sort_values(["feeder_id", "meter_id"])
    position = pd.Series(np.arange(len(roster)), roster.index)
    feeder_start = position.groupby(roster["feeder_id"]).transform("min").fillna(position)
    return [np.sort(ids.to_numpy(object)) for _, ids in roster["meter_id"].groupby(feeder_start // size)]
