"""The Dagster asset that writes the HTML report."""

import dagster as dg

from meter_assets.assets import plan_of
from meter_assets.assets.report.report import REPORT, REPORT_VERSION, report
from meter_assets.engine.graph import Graph
from meter_assets.orchestration.events import NO_AUTOMATIC_EVENTS, EventWriter, report_inputs


def report_asset(graph: Graph) -> dg.AssetsDefinition:
    deps = [
        dg.AssetDep(name, partition_mapping=None if graph.is_whole(name) else dg.LastPartitionMapping())
        for name in report_inputs(graph)
    ]

    @dg.asset(
        name=REPORT,
        description=report.__doc__,
        group_name="report",
        deps=deps,
        code_version=str(REPORT_VERSION),
        required_resource_keys={"site"},
    )
    def write(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        site = context.resources.site
        metadata = {"path": dg.MetadataValue.path(report(site))}
        EventWriter(plan_of(site), context.instance, context.log_event).report(metadata, always=True)
        return dg.MaterializeResult(metadata=NO_AUTOMATIC_EVENTS)

    return write
