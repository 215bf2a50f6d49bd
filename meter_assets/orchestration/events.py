"""Tell Dagster what each table-week holds, and what it was made from, in the ledger's own digests.

Dagster's automatic events give every week of a ranged run one data version, and a new one each time. Weeks would then
look stale though nothing had changed. So each week's event is written here.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any

import dagster as dg

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.graph import Graph, digest_of
from meter_assets.engine.plan import Plan
from meter_assets.engine.stamps import REPORT, REPORT_VERSION, first_page, report_ingredients
from meter_assets.orchestration.naming import Names, Window, upstream_windows
from meter_assets.report.previews import preview
from meter_assets.site import Site
from meter_assets.warehouse.ledger import EMPTY, Ledger
from meter_assets.warehouse.table import Column, Table, all_tables
from meter_assets.weeks import shift

ACCOUNTS = ("deliveries", "rejected_rows")  # the tables that say what became of each file
NO_AUTOMATIC_EVENTS = {"__source_asset_observation__": True}  # as an output's metadata
RECENT_RUNS = 10  # more than end between two publications of the status

_VERSION = "dagster/data_version"
_KEYS_AT_ONCE = 500  # under SQLite's limit on a query's parameters

Event = dg.AssetMaterialization | dg.AssetObservation


def report_inputs(graph: Graph) -> list[str]:
    tables = (all_tables().get(name) for name in (*ACCOUNTS, *graph.sources, *graph.makers))
    return [table.name for table in tables if table and not table.internal]


class EventWriter:
    """Writes events with `log`, or outside any run, and keeps track of the data versions that Dagster then knows."""

    def __init__(
        self, instance: dg.DagsterInstance, names: Names, log: Callable[[Event], object] | None = None
    ) -> None:
        self._instance, self._names, self._log = instance, names, log or instance.report_runless_asset_event
        self._versions: dict[str, dict[date | None, str]] = {}
        self._pointers: dict[str, str] = {}

    def inbox_tables(self, plan: Plan, *, always: Sequence[str] = ()) -> None:
        """An event for each table from the inbox that a delivery has changed, and for each changed week of it."""
        for table in (*ACCOUNTS, *plan.graph.sources):
            known = self._known(plan, table)
            for week in plan.calendar.weeks if _is_observed(plan, table) else ():
                version = _version(plan, table, week)
                if known.get(week) != version and (week in known or plan.ledger.content(table, week) != EMPTY):
                    self._write(plan, table, week, {_VERSION: version}, {})
            if known.get(None) != (version := _version(plan, table, None)) or table in always:
                counts = {"dagster/row_count": plan.ledger.row_count(table)} if table in all_tables() else {}
                self._write(plan, table, None, {_VERSION: version}, counts)

    def weeks(
        self,
        plan: Plan,
        asset: WeeklyAsset,
        weeks: Sequence[date],
        outcomes: Mapping[tuple[str, date | None], str],
        preview: date | None,
    ) -> None:
        """A materialization of each week of each of an asset's tables. The week `preview` also shows some rows."""
        windows = upstream_windows(plan.graph, asset)
        for week in weeks:
            for table in asset.table_names:
                tags = self._provenance(plan, asset.version, windows, week)
                tags |= self._pointers_to(windows) | {_VERSION: _version(plan, table, week)}
                metadata = week_metadata(
                    plan.site, plan.ledger, table, week, has_preview=week == preview and table == asset.name
                )
                metadata["outcome"] = outcomes.get((table, week), "not recomputed")
                self._write(plan, table, week, tags, metadata)

    def misrecorded(self, plan: Plan, asset: WeeklyAsset, weeks: Sequence[date]) -> list[date]:
        """Those of the weeks whose latest events are missing, or tell of a failure, or of other rows or inputs."""
        failed = set().union(*map(self._shown_as_failed, asset.table_names))
        windows, recorded = upstream_windows(plan.graph, asset), self._latest_tags(asset.name)
        return [
            week
            for week in weeks
            if str(week) in failed
            or any(self._known(plan, table).get(week) != _version(plan, table, week) for table in asset.table_names)
            or not self._provenance(plan, asset.version, windows, week).items() <= recorded.get(str(week), {}).items()
        ]

    def report(self, plan: Plan, *, always: bool) -> None:
        inputs = dict.fromkeys(report_inputs(plan.graph))
        tags = self._provenance(plan, REPORT_VERSION, inputs, date.min)
        tags[_VERSION] = report_ingredients(plan.site, plan.ledger)
        latest = self._latest_record(plan, REPORT)
        if always or not (latest and tags.items() <= _tags_of(latest).items()):
            metadata = {"path": dg.MetadataValue.path(first_page(plan.site))}
            self._write(plan, REPORT, None, tags | self._pointers_to(inputs), metadata)

    def _shown_as_failed(self, table: str) -> set[str]:
        """Dagster blames a failed run on every week in its range that it didn't make, even one that needed nothing."""
        if not self._failed_runs:
            return set()
        storage, key = self._instance.event_log_storage, self._names.key(table)
        unmade = storage.get_latest_asset_partition_materialization_attempts_without_materializations(key)
        return {week for week, (run, _) in unmade.items() if run in self._failed_runs}

    @cached_property
    def _failed_runs(self) -> set[str]:
        return {run.run_id for run in self._instance.get_runs(limit=RECENT_RUNS) if run.is_failure}

    def _provenance(self, plan: Plan, version: int, windows: Mapping[str, Window | None], week: date) -> dict[str, str]:
        tags = {"dagster/code_version": str(version), "dagster/data_version_is_user_provided": "true"}
        for table, window in windows.items():
            known, read = self._known(plan, table), plan.calendar.weeks
            if window:
                read = plan.calendar.between(shift(week, window.first), shift(week, window.last))
            whole = None if window else known.get(None)
            tags[self._tag("input_data_version", table)] = whole or digest_of([known.get(one) for one in read])
        return tags

    def _pointers_to(self, tables: Mapping[str, object]) -> dict[str, str]:
        """For each table, a place in the log since its latest event. Dagster looks for changes from there on."""
        if unknown := tables.keys() - self._pointers.keys():
            end = self._instance.event_log_storage.get_maximum_record_id()
            self._pointers |= dict.fromkeys(unknown, str(end or "NULL"))
        return {self._tag("input_event_pointer", table): self._pointers[table] for table in tables}

    def _tag(self, kind: str, table: str) -> str:
        return "/".join(["dagster", kind, *self._names.prefix, table])

    def _write(self, plan: Plan, table: str, week: date | None, tags: dict[str, str], metadata: dict[str, Any]) -> None:
        kind = dg.AssetObservation if _is_observed(plan, table) else dg.AssetMaterialization
        self._log(kind(self._names.key(table), metadata=metadata, partition=str(week) if week else None, tags=tags))
        self._known(plan, table)[week] = tags[_VERSION]
        self._pointers.pop(table, None)

    def _known(self, plan: Plan, table: str) -> dict[date | None, str]:
        """The data versions that Dagster has for a table: by week, and under None for the whole of it."""
        if table not in self._versions:
            kinds, key = dg.DagsterEventType, self._names.key(table)
            kind = kinds.ASSET_OBSERVATION if _is_observed(plan, table) else kinds.ASSET_MATERIALIZATION
            tags = self._instance.event_log_storage.get_latest_tags_by_partition(key, kind, [_VERSION])
            known: dict[date | None, str] = {date.fromisoformat(day): found[_VERSION] for day, found in tags.items()}
            if table not in plan.graph.makers and (latest := self._latest_record(plan, table)):
                known[None] = _tags_of(latest).get(_VERSION, "")
            self._versions[table] = known
        return self._versions[table]

    def _latest_record(self, plan: Plan, table: str) -> dg.EventLogRecord | None:
        fetch = (
            self._instance.fetch_observations if _is_observed(plan, table) else self._instance.fetch_materializations
        )
        return next(iter(fetch(self._names.key(table), limit=1).records), None)

    def _latest_tags(self, table: str) -> dict[str | None, Mapping[str, str]]:
        """The tags of each partition's latest materialization."""
        key, tags = self._names.key(table), {}
        ids = list(
            self._instance.get_latest_storage_id_by_partition(key, dg.DagsterEventType.ASSET_MATERIALIZATION).values()
        )
        for start in range(0, len(ids), _KEYS_AT_ONCE):
            wanted = dg.AssetRecordsFilter(key, storage_ids=ids[start : start + _KEYS_AT_ONCE])
            for record in self._instance.fetch_materializations(wanted, limit=_KEYS_AT_ONCE).records:
                tags[record.partition_key] = _tags_of(record)
        return tags


def _version(plan: Plan, table: str, week: date | None) -> str:
    """Of one week, or of the whole table."""
    contents = plan.ledger.contents[table]
    if week:
        return digest_of(contents.get(week, EMPTY).digest)
    return digest_of(sorted((str(stored), content.digest) for stored, content in contents.items()))


def _is_observed(plan: Plan, table: str) -> bool:
    """Dagster follows a source's partitions by observations, and everything else by materializations."""
    return table in plan.graph.sources and not plan.graph.is_whole(table)


def _tags_of(record: dg.EventLogRecord) -> Mapping[str, str]:
    event = record.asset_materialization or record.asset_observation
    return (event and event.tags) or {}


def table_metadata(table: Table, names: Names) -> dict[str, Any]:
    columns = [
        dg.TableColumn(
            column.name,
            column.type,
            column.description,
            dg.TableColumnConstraints(column.nullable, other=_rules(column)),
        )
        for column in table.columns
    ]
    metadata = {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}
    lineage = {c.name: [_dependency(names, name) for name in c.made_from] for c in table.columns if c.made_from}
    return metadata | ({"dagster/column_lineage": dg.TableColumnLineage(lineage)} if lineage else {})


def week_metadata(site: Site, ledger: Ledger, table: str, week: date, *, has_preview: bool) -> dict[str, Any]:
    """The last week of several is the one that the UI shows as the table's latest, so it carries the preview."""
    metadata: dict[str, Any] = {
        "dagster/row_count": ledger.row_count(table),
        "dagster/partition_row_count": ledger.content(table, week).rows,
    }
    if has_preview:
        filled = max((stored for stored in ledger.weeks(table) if stored <= week), default=week)
        metadata |= {title: dg.MetadataValue.md(text) for title, text in preview(site, table, filled).items()}
    return metadata


def _rules(column: Column) -> list[str]:
    rules = {"at least": column.at_least, "at most": column.at_most, "one of": ", ".join(column.one_of) or None}
    return [f"{rule} {value}" for rule, value in rules.items() if value is not None]


def _dependency(names: Names, name: str) -> dg.TableColumnDep:
    table, _, column = name.partition(".")
    return dg.TableColumnDep(names.key(table), column)
