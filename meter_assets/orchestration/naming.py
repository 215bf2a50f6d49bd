"""What a site's assets, jobs, resources and weeks are called in Dagster, and the tags of its runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import dagster as dg

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.graph import Graph
from meter_assets.engine.plan import Plan
from meter_assets.engine.stamps import REPORT, Selection
from meter_assets.errors import UsageError
from meter_assets.weeks import FIT_CADENCE_WEEKS, ROSTER_WEEKS, SiteCalendar, monday_of, shift

UPDATE_TAG = "meter_assets/update"  # the run is part of an update, which has read the inbox already
FORCE_TAG = "meter_assets/force"  # recompute weeks even if they are up to date
SELECT_TAG, FROM_TAG, TO_TAG = "meter_assets/select", "meter_assets/from", "meter_assets/to"  # as given to `run`
STARTS_TAG = "meter_assets/starts_update"  # the run reads the inbox, and the daemon then does what is stale
FOLLOWS_TAG = "meter_assets/follows"  # the id of the run that started its update
RANGE_START, RANGE_END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
CHECKS_STEP = "checks"

KeyPrefix = str | Sequence[str] | None


@dataclass(frozen=True)
class Names:
    """A prefix keeps a site's names apart from those of another in the same project."""

    prefix: tuple[str, ...] = ()

    @classmethod
    def of(cls, key_prefix: KeyPrefix) -> "Names":
        parts = (key_prefix,) if key_prefix and isinstance(key_prefix, str) else tuple(key_prefix or ())
        if not all(re.fullmatch(r"[A-Za-z0-9_]+", part) for part in parts):
            raise UsageError(f"key_prefix {key_prefix!r} may hold only letters, digits and underscores.")
        return cls(parts)

    def key(self, table: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, table])

    def name(self, name: str) -> str:
        """Of a step, group, job, schedule, sensor or resource."""
        return "_".join([*self.prefix, name])

    @property
    def io_manager(self) -> str:
        return self.name("meter_assets_io")

    @property
    def workers(self) -> str:
        return self.name("meter_assets_workers")

    @property
    def starts_update(self) -> dict[str, str]:
        return {STARTS_TAG: "_".join(self.prefix) or "true"}


class UpdateRun(NamedTuple):
    assets: list[dg.AssetKey]
    tags: dict[str, str]


def update_run(plan: Plan, selection: Selection, names: Names) -> UpdateRun:
    """The one run that brings a selection up to date. It has every asset and week that may turn out to be stale.

    Each step looks again when its turn comes, so a correction stops where its output is unchanged.
    """
    stale = selection.stale(plan)
    has_report = selection.needs_report(plan) or (stale and selection.wants_report(plan))
    tables = [*plan.graph.tables_of(list(stale)), *([REPORT] if has_report else [])]
    asked = {SELECT_TAG: " ".join(selection.names), FROM_TAG: selection.first, TO_TAG: selection.last}
    tags = {UPDATE_TAG: "true", FORCE_TAG: str(selection.full).lower()}
    tags |= {tag: str(value) for tag, value in asked.items() if value}
    if weeks := set().union(*stale.values()):
        tags |= {RANGE_START: str(min(weeks)), RANGE_END: str(max(weeks))}
    return UpdateRun(list(map(names.key, tables)), tags)


def selection_of(run: dg.DagsterRun) -> Selection:
    first, last = (date.fromisoformat(run.tags[tag]) if tag in run.tags else None for tag in (FROM_TAG, TO_TAG))
    return Selection(run.tags.get(SELECT_TAG, "").split(), first, last, full=run.tags.get(FORCE_TAG) == "true")


def weekly_partitions(calendar: SiteCalendar, zone: str) -> dg.TimeWindowPartitionsDefinition:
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


class Window(NamedTuple):
    """The weeks of an upstream table that Dagster takes a week to depend on: as offsets, both included."""

    first: int
    last: int

    @property
    def mapping(self) -> dg.PartitionMapping:
        return dg.TimeWindowPartitionMapping(
            start_offset=self.first, end_offset=self.last, allow_nonexistent_upstream_partitions=True
        )


def upstream_windows(graph: Graph, asset: WeeklyAsset) -> dict[str, Window | None]:
    """Each input's window, or None if it is stored whole. A fit's holds every offset that it may have.

    An asset's own earlier weeks are left out, and so are an input's later ones. For either, Dagster would cut a
    backfill into many runs. The step takes its weeks in order, and the ledger knows what is stale.
    """
    windows: dict[str, Window | None] = {}
    for table, need in graph.needs[asset.name].items():
        if table in asset.table_names:
            continue
        if graph.is_whole(table):
            windows[table] = None
        elif graph.is_model(table):
            windows[table] = Window(1 - FIT_CADENCE_WEEKS, 0)
        else:
            windows[table] = Window(-need.back - asset.is_fit, 0)
    return windows
