"""A Dagster multi-asset for each weekly asset: every table that it writes is a node of the lineage graph."""

from collections.abc import Iterator

import dagster as dg

from meter_assets.assets import plan_of
from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.graph import Graph
from meter_assets.orchestration.events import NO_AUTOMATIC_EVENTS, EventWriter
from meter_assets.orchestration.inbox_assets import read_inbox_in
from meter_assets.orchestration.metadata import table_metadata
from meter_assets.orchestration.partitions import upstream_windows, weeks_of
from meter_assets.orchestration.tags import UPDATE_TAG
from meter_assets.warehouse.ledger import DELIVERED
from meter_assets.warehouse.table import Table


def multi_asset(graph: Graph, asset: WeeklyAsset, partitions: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    @dg.multi_asset(
        name=asset.name,
        description=asset.description,
        specs=[_spec(graph, asset, table, partitions) for table in asset.tables],
        can_subset=True,  # any of its tables may be asked for; they are all made
        backfill_policy=_backfill_policy(graph, asset),
        required_resource_keys={"site", "work", "io_manager"},
    )
    def materialize(context: dg.AssetExecutionContext) -> Iterator[dg.Output]:
        site, weeks, tags = context.resources.site, weeks_of(context), context.run.tags
        if DELIVERED in graph.needs[asset.name] and UPDATE_TAG not in tags:
            read_inbox_in(context)
        batches = context.resources.work.batches(context, asset.name, weeks)
        # Dagster wants a table that the others depend on to come first.
        for table in sorted(asset.table_names, key=lambda name: name not in graph.needs[asset.name]):
            if dg.AssetKey(table) in context.selected_asset_keys:
                yield dg.Output(batches, table, metadata=NO_AUTOMATIC_EVENTS)
        events = EventWriter(plan_of(site), context.instance, context.log_event, context.resources.work.known)
        events.weeks(asset, weeks, batches.outcome)

    return materialize


def _spec(graph: Graph, asset: WeeklyAsset, table: Table, partitions: dg.PartitionsDefinition) -> dg.AssetSpec:
    others = ", ".join(f"`{name}`" for name in asset.table_names if name != table.name)
    paragraphs = [asset.description] * (table.name == asset.name) + [table.description]
    paragraphs += [f"Made together with {others}."] * bool(others)
    deps = [
        dg.AssetDep(name, partition_mapping=window.mapping if window else None)
        for name, window in upstream_windows(graph, table.name).items()
    ]
    spec = dg.AssetSpec(
        table.name,
        description="\n\n".join(paragraphs),
        group_name=asset.group,
        kinds={"duckdb"},
        deps=deps,
        partitions_def=partitions,
        code_version=str(asset.version),
        metadata=table_metadata(table),
    )
    return spec.with_io_manager_key("io_manager")


def _backfill_policy(graph: Graph, asset: WeeklyAsset) -> dg.BackfillPolicy:
    # Dagster backfills an asset that depends on its own past a week at a time, unless one run may take every week.
    if graph.follows_itself(asset):
        return dg.BackfillPolicy.single_run()
    return dg.BackfillPolicy.multi_run(graph.settings.compute.weeks_per_run)
