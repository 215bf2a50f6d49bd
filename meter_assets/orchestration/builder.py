"""Build a site's Dagster definitions. The UI, the command line and the tests all come through here."""

import warnings
from collections.abc import Iterator

import dagster as dg

from meter_assets.assets import plan_of
from meter_assets.orchestration.checks import asset_checks
from meter_assets.orchestration.inbox_assets import inbox_assets
from meter_assets.orchestration.io_manager import DuckDBIOManager
from meter_assets.orchestration.liveness import hold
from meter_assets.orchestration.partitions import weekly_partitions
from meter_assets.orchestration.report_asset import report_asset
from meter_assets.orchestration.run_work import RunWork, run_work
from meter_assets.orchestration.weekly_assets import multi_asset
from meter_assets.site import Site
from meter_assets.wording import Progress, quiet


def asset_definitions(site: Site, progress: Progress = quiet) -> dg.Definitions:
    """The site's assets and their resources."""
    plan = plan_of(site)
    partitions = weekly_partitions(plan.calendar, site.settings.timezone)

    @dg.resource(description="The site's folder and settings.")
    def site_resource(context: dg.InitResourceContext) -> Site:
        if context.run:
            hold(site, context.run.run_id)
        return site

    @dg.resource(description="What makes a run's assets.")
    def work() -> Iterator[RunWork]:
        with run_work(site, plan.graph) as made:
            yield made

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.BetaWarning)  # for backfill policies and look-ahead mappings
        weekly = [multi_asset(plan.graph, asset, partitions) for asset in plan.graph.assets.values()]
    return dg.Definitions(
        assets=[*inbox_assets(plan.graph, partitions), *weekly, report_asset(plan.graph)],
        asset_checks=[asset_checks(plan.graph)],
        resources={"site": site_resource, "work": work, "io_manager": DuckDBIOManager(site, progress)},
        # A process for each step would import everything again. The crew uses the cores.
        executor=dg.in_process_executor,
    )
