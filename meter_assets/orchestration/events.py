"""Tell Dagster what each table-week holds, and what it was made from, in the ledger's own digests.

Dagster's automatic events give every week of a ranged run one data version, and a new one each time. Weeks would then
look stale though nothing had changed. So each week's event is written here.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import dagster as dg

from meter_assets.assets.report.report import REPORT, REPORT_VERSION, report_ingredients
from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.graph import Graph
from meter_assets.engine.plan import Plan, digest_of
from meter_assets.orchestration.metadata import week_metadata
from meter_assets.orchestration.partitions import Window, upstream_windows
from meter_assets.warehouse.ledger import EMPTY
from meter_assets.warehouse.tables import all_tables
from meter_assets.weeks import shift

ACCOUNTS = ("deliveries", "rejected_rows")  # the tables that say what became of each file
NO_AUTOMATIC_EVENTS = {"__source_asset_observation__": True}  # as an output's metadata

_VERSION = "dagster/data_version"
_POINTER = "dagster/input_event_pointer"
_KEYS_AT_ONCE = 500  # under SQLite's limit on a query's parameters

Event = dg.AssetMaterialization | dg.AssetObservation


def report_inputs(graph: Graph) -> list[str]:
    tables = (all_tables().get(name) for name in (*ACCOUNTS, *graph.sources, *graph.makers))
    return [table.name for table in tables if table and not table.internal]


@dataclass
class Known:
    """What has been looked up about each table, which the steps of one run share."""

    versions: dict[str, dict[date | None, str]] = field(default_factory=dict)
    pointers: dict[str, str] = field(default_factory=dict)


class EventWriter:
    """Writes events with `log`, and keeps track of the data versions that Dagster then knows."""

    def __init__(
        self, plan: Plan, instance: dg.DagsterInstance, log: Callable[[Event], object], known: Known | None = None
    ) -> None:
        self._plan, self._instance, self._log = plan, instance, log
        known = known or Known()
        self._versions, self._pointers = known.versions, known.pointers

    def inbox_tables(self, *, always: Sequence[str] = ()) -> None:
        """An event for each table from the inbox that a delivery has changed, and for each changed week of it."""
        ledger, weeks = self._plan.ledger, self._plan.calendar.weeks
        for table in (*ACCOUNTS, *self._plan.graph.sources):
            known = self._known(table)
            if self._is_observed(table):
                for week in weeks:
                    version = self._version(table, week)
                    if known.get(week) != version and (week in known or ledger.content(table, week) != EMPTY):
                        self._write(table, week, {_VERSION: version}, {})
            if known.get(None) != (version := self._version(table, None)) or table in always:
                counts = {"dagster/row_count": ledger.row_count(table)} if table in all_tables() else {}
                self._write(table, None, {_VERSION: version}, counts)

    def weeks(self, asset: WeeklyAsset, weeks: Sequence[date], outcome: Callable[[str, date], str]) -> None:
        """A materialization of each week of each of an asset's tables."""
        windows = {table: upstream_windows(self._plan.graph, table) for table in asset.table_names}
        for week in weeks:
            for table in asset.table_names:
                made_from = self._provenance(asset.version, windows[table], week) | self._pointers_to(windows[table])
                metadata = week_metadata(self._plan.site, self._plan.ledger, table, week, is_last=week == weeks[-1])
                tags = made_from | {_VERSION: self._version(table, week)}
                self._write(table, week, tags, metadata | {"outcome": outcome(table, week)})

    def misrecorded(self, asset: WeeklyAsset, weeks: Sequence[date]) -> list[date]:
        """Those of the weeks whose latest events are missing, or tell of other rows or inputs than today's."""
        windows, recorded = upstream_windows(self._plan.graph, asset.name), self._latest_tags(asset.name)
        return [
            week
            for week in weeks
            if any(self._known(table).get(week) != self._version(table, week) for table in asset.table_names)
            or not self._provenance(asset.version, windows, week).items() <= recorded.get(str(week), {}).items()
        ]

    def report(self, metadata: dict[str, Any], *, always: bool) -> None:
        inputs = dict.fromkeys(report_inputs(self._plan.graph))
        tags = self._provenance(REPORT_VERSION, inputs, date.min)
        tags[_VERSION] = report_ingredients(self._plan.site, self._plan.ledger)
        latest = self._latest_record(REPORT)
        if always or not (latest and tags.items() <= _tags_of(latest).items()):
            self._write(REPORT, None, tags | self._pointers_to(inputs), metadata)

    def _version(self, table: str, week: date | None) -> str:
        """Of one week, or of the whole table."""
        contents = self._plan.ledger.contents[table]
        if week:
            return digest_of(contents.get(week, EMPTY).digest)
        return digest_of(sorted((str(stored), content.digest) for stored, content in contents.items()))

    def _provenance(self, code_version: int, windows: Mapping[str, Window | None], week: date) -> dict[str, str]:
        tags = {"dagster/code_version": str(code_version), "dagster/data_version_is_user_provided": "true"}
        for table, window in windows.items():
            known = self._known(table)
            if window:
                read = self._plan.calendar.between(shift(week, window.first), shift(week, window.last))
                version = digest_of([known.get(upstream) for upstream in read])
            else:
                version = known.get(None) or digest_of([known.get(upstream) for upstream in self._plan.calendar.weeks])
            tags[f"dagster/input_data_version/{table}"] = version
        return tags

    def _pointers_to(self, tables: Mapping[str, object]) -> dict[str, str]:
        """Each table's latest event. Dagster looks for changes to an input from there on."""
        for table in tables.keys() - self._pointers.keys():
            latest = self._latest_record(table)
            self._pointers[table] = str(latest.storage_id) if latest else "NULL"
        return {f"{_POINTER}/{table}": self._pointers[table] for table in tables}

    def _write(self, table: str, week: date | None, tags: dict[str, str], metadata: dict[str, Any]) -> None:
        kind = dg.AssetObservation if self._is_observed(table) else dg.AssetMaterialization
        self._log(kind(table, metadata=metadata, partition=str(week) if week else None, tags=tags))
        self._known(table)[week] = tags[_VERSION]
        self._pointers.pop(table, None)

    def _is_observed(self, table: str) -> bool:
        """Dagster follows a source's partitions by observations, and everything else by materializations."""
        return table in self._plan.graph.sources and not self._plan.graph.is_whole(table)

    def _known(self, table: str) -> dict[date | None, str]:
        """The data versions that Dagster has for a table: by week, and under None for the whole of it."""
        if table not in self._versions:
            kinds = dg.DagsterEventType
            kind = kinds.ASSET_OBSERVATION if self._is_observed(table) else kinds.ASSET_MATERIALIZATION
            tags = self._instance.event_log_storage.get_latest_tags_by_partition(dg.AssetKey(table), kind, [_VERSION])
            known: dict[date | None, str] = {date.fromisoformat(key): found[_VERSION] for key, found in tags.items()}
            if table not in self._plan.graph.makers and (latest := self._latest_record(table)):
                known[None] = _tags_of(latest).get(_VERSION, "")
            self._versions[table] = known
        return self._versions[table]

    def _latest_record(self, table: str) -> dg.EventLogRecord | None:
        fetch = self._instance.fetch_observations if self._is_observed(table) else self._instance.fetch_materializations
        return next(iter(fetch(dg.AssetKey(table), limit=1).records), None)

    def _latest_tags(self, table: str) -> dict[str | None, Mapping[str, str]]:
        """The tags of each partition's latest materialization."""
        key, tags = dg.AssetKey(table), {}
        ids = list(
            self._instance.get_latest_storage_id_by_partition(key, dg.DagsterEventType.ASSET_MATERIALIZATION).values()
        )
        for start in range(0, len(ids), _KEYS_AT_ONCE):
            wanted = dg.AssetRecordsFilter(key, storage_ids=ids[start : start + _KEYS_AT_ONCE])
            for record in self._instance.fetch_materializations(wanted, limit=_KEYS_AT_ONCE).records:
                tags[record.partition_key] = _tags_of(record)
        return tags


def _tags_of(record: dg.EventLogRecord) -> Mapping[str, str]:
    event = record.asset_materialization or record.asset_observation
    return (event and event.tags) or {}
