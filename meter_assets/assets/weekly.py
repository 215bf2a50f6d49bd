"""One weekly asset for each step, and an external asset for each source."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import dagster as dg

from meter_assets.assets.checks import check_results, check_specs
from meter_assets.assets.io_manager import Batches
from meter_assets.assets.metadata import describe_weeks_stored, table_metadata
from meter_assets.assets.partitions import partition_mapping, weeks_of
from meter_assets.pipeline.build import build
from meter_assets.pipeline.graph import Graph
from meter_assets.pipeline.intake import take_in
from meter_assets.pipeline.step import Step
from meter_assets.warehouse.ledger import DELIVERED
from meter_assets.warehouse.tables import all_tables

UPDATE_TAG = "meter_assets/update"  # the run is part of an update, which has read the inbox already
FORCE_TAG = "meter_assets/force"  # recompute weeks even if they are up to date


def weekly_asset(graph: Graph, step: Step, partitions: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    companions = ", ".join(f"`{name}`" for name in step.table_names[1:])

    @dg.asset(
        name=step.name,
        description=f"{step.description}\n\n{step.tables[0].description}"
        + f"\n\nAlso writes {companions}." * bool(companions),
        group_name=step.group,
        kinds={"duckdb"},
        deps=list(_dependencies(graph, step)),
        partitions_def=partitions,
        backfill_policy=_backfill_policy(graph, step),
        code_version=str(step.version),
        metadata=table_metadata(step.tables[0], graph),
        required_resource_keys={"site"},
        check_specs=check_specs(step.name),
    )
    def asset(context: dg.AssetExecutionContext) -> Iterator[dg.Output | dg.AssetCheckResult]:
        site, weeks, tags = context.resources.site, weeks_of(context), context.run.tags
        if DELIVERED in graph.needs[step.name] and UPDATE_TAG not in tags:
            for name, reason in take_in(site, context.log.info).refused:
                context.log.warning(f"Refused {name}: {reason}")
        staged = build(site, step.name, weeks, force=tags.get(FORCE_TAG) == "true")
        yield dg.Output(Batches(staged, partial(describe_weeks_stored, context, site, step, weeks)))
        yield from check_results(site, step.name, weeks)

    return asset


def source_assets(graph: Graph) -> Iterator[dg.AssetSpec]:
    for name in sorted({table for needs in graph.needs.values() for table in needs} - graph.makers.keys()):
        if table := all_tables().get(name):
            yield dg.AssetSpec(
                name, description=table.description, group_name="inbox", metadata=table_metadata(table, graph)
            )
        else:
            yield dg.AssetSpec(name, description="The readings of every file read from the inbox.", group_name="inbox")


def _backfill_policy(graph: Graph, step: Step) -> dg.BackfillPolicy:
    # Dagster backfills an asset that depends on its own past a week at a time, unless one run may take every week.
    if graph.needs[step.name].keys() & set(step.table_names):
        return dg.BackfillPolicy.single_run()
    return dg.BackfillPolicy.multi_run(graph.settings.compute.weeks_per_run)


def _dependencies(graph: Graph, step: Step) -> Iterator[dg.AssetDep]:
    by_asset = defaultdict(list)
    for table, need in graph.needs[step.name].items():
        if table in graph.makers:
            by_asset[graph.makers[table].name].append(need)
        else:
            yield dg.AssetDep(table)
    for name, needs in by_asset.items():
        yield dg.AssetDep(name, partition_mapping=partition_mapping(graph, step, needs))
