"""Build a site's Dagster definitions. The UI, the command line and the tests all come through here."""

import warnings
from collections.abc import Iterator

import dagster as dg

from meter_assets.assets.io_manager import DuckDBIOManager
from meter_assets.assets.partitions import weekly_partitions
from meter_assets.assets.report import report_asset
from meter_assets.assets.weekly import source_assets, weekly_asset
from meter_assets.pipeline.intake import Progress, quiet
from meter_assets.pipeline.liveness import alive
from meter_assets.pipeline.plan import Plan
from meter_assets.site import Site


def asset_definitions(site: Site, progress: Progress = quiet) -> dg.Definitions:
    """The site's assets and their resources."""
    plan = Plan.of(site)
    partitions = weekly_partitions(plan.calendar, site.settings.timezone)

    @dg.resource(description="The site's folder and settings.")
    def site_resource(context: dg.InitResourceContext) -> Iterator[Site]:
        with alive(site, context.run.run_id if context.run else "direct"):
            yield site

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.BetaWarning)  # for backfill policies and look-ahead mappings
        weekly = [weekly_asset(plan.graph, step, partitions) for step in plan.graph.steps.values()]
    return dg.Definitions(
        assets=[*source_assets(plan.graph), *weekly, report_asset(plan.graph)],
        resources={"site": site_resource, "io_manager": DuckDBIOManager(site, progress)},
        # A process for each step would import everything again; the kernels use the cores.
        executor=dg.in_process_executor,
    )
