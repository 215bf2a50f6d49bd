"""The asset that writes the HTML report."""

import dagster as dg

from meter_assets.pipeline.graph import Graph
from meter_assets.pipeline.reporting import REPORT, refresh_report


def report_asset(graph: Graph) -> dg.AssetsDefinition:
    shown = [name for name, step in graph.steps.items() if not all(table.internal for table in step.tables)]

    @dg.asset(
        name=REPORT,
        description="Static HTML pages on the latest week: leads, feeders, segments, changes and data quality.",
        group_name="report",
        deps=[dg.AssetDep(name, partition_mapping=dg.LastPartitionMapping()) for name in shown],
        required_resource_keys={"site"},
    )
    def report(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(refresh_report(context.resources.site))})

    return report
