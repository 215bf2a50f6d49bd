"""The site's weeks as Dagster partitions, and the steps' windows as partition mappings."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import dagster as dg

from meter_assets.pipeline.calendar import FIT_CADENCE_WEEKS, ROSTER_WEEKS, Calendar, monday_of, shift
from meter_assets.pipeline.graph import Graph
from meter_assets.pipeline.step import Need, Step


def weekly_partitions(calendar: Calendar, zone: str) -> dg.TimeWindowPartitionsDefinition:
    """Monday-start weeks from the first reading. A live site's run on to this week; an archive's stop with its data."""
    this_week = monday_of(datetime.now(ZoneInfo(zone)).date())
    first, last = (calendar.weeks[0], calendar.weeks[-1]) if calendar.weeks else (this_week, this_week)
    is_archive = shift(last, ROSTER_WEEKS) < this_week
    return dg.WeeklyPartitionsDefinition(
        start_date=str(first),
        end_date=str(shift(last, 1)) if is_archive else None,
        timezone=zone,
        day_offset=1,
        end_offset=0 if is_archive else 1 + max(0, (last - this_week).days // 7),
    )


def partition_mapping(graph: Graph, step: Step, needs: list[Need]) -> dg.PartitionMapping:
    """The weeks of one upstream asset that a week of `step` may read, over all the tables it takes from it."""
    if needs[0].table in step.table_names:
        back, ahead = FIT_CADENCE_WEEKS, -1
    elif graph.is_model(needs[0].table):
        back, ahead = FIT_CADENCE_WEEKS - 1, 0
    else:
        back, ahead = max(need.back for need in needs) + step.is_fit, max(need.ahead for need in needs)
    return dg.TimeWindowPartitionMapping(
        start_offset=-back, end_offset=ahead, allow_nonexistent_upstream_partitions=True
    )


def weeks_of(context: dg.AssetExecutionContext) -> list[date]:
    return [date.fromisoformat(key) for key in context.partition_keys]
