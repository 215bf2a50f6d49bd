"""The tables that come from the inbox. Materializing `deliveries` reads it, and the sources follow from that."""

from collections.abc import Iterator, Sequence

import dagster as dg

from meter_assets.assets import plan_of
from meter_assets.engine.graph import Graph
from meter_assets.errors import UserError
from meter_assets.orchestration.events import ACCOUNTS, NO_AUTOMATIC_EVENTS, EventWriter
from meter_assets.orchestration.inbox import take_in
from meter_assets.orchestration.metadata import table_metadata
from meter_assets.orchestration.selection import Selection
from meter_assets.orchestration.tags import FORCE_TAG
from meter_assets.warehouse.tables import all_tables


def inbox_assets(graph: Graph, partitions: dg.PartitionsDefinition) -> Iterator[dg.AssetsDefinition | dg.AssetSpec]:
    @dg.multi_asset(specs=[_spec(name) for name in ACCOUNTS], can_subset=True, required_resource_keys={"site"})
    def read_inbox(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        """Reads the files that are new in the inbox."""
        read_inbox_in(context, always=ACCOUNTS)
        for key in context.selected_asset_keys:
            yield dg.MaterializeResult(asset_key=key, metadata=NO_AUTOMATIC_EVENTS)

    yield read_inbox
    for name in graph.sources:
        weeks = None if graph.is_whole(name) else partitions
        yield _spec(name).replace_attributes(deps=[ACCOUNTS[0]], partitions_def=weeks)


def read_inbox_in(context: dg.AssetExecutionContext, always: Sequence[str] = ()) -> None:
    """Read the inbox as part of a run, and record what that changed."""
    site = context.resources.site
    try:
        result = take_in(site, context.log.info, Selection(full=context.run.tags.get(FORCE_TAG) == "true"))
    except UserError as error:
        raise dg.Failure(str(error), allow_retries=False) from error
    for warning in result.warnings:
        context.log.warning(warning)
    EventWriter(plan_of(site), context.instance, context.log_event).inbox_tables(always=always)


def _spec(name: str) -> dg.AssetSpec:
    if table := all_tables().get(name):
        metadata = table_metadata(table)
        return dg.AssetSpec(
            name, description=table.description, group_name="inbox", kinds={"duckdb"}, metadata=metadata
        )
    return dg.AssetSpec(name, description="The readings of every file read from the inbox.", group_name="inbox")
