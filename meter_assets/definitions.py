"""Dagster's entry point. It serves the site in $METER_ASSETS_SITE, else ./data."""

import dagster as dg

from meter_assets.assets.automation import daily_schedule, inbox_sensor, update_site
from meter_assets.assets.builder import asset_definitions
from meter_assets.ingest.inbox import pending_files
from meter_assets.pipeline.intake import take_in
from meter_assets.pipeline.plan import Plan
from meter_assets.site import Site


def build_definitions(site: Site) -> dg.Definitions:
    """A site's assets, checks, update job, daily schedule and inbox sensor."""
    automation = dg.Definitions(jobs=[update_site], schedules=[daily_schedule(site)], sensors=[inbox_sensor(site)])
    return dg.Definitions.merge(asset_definitions(site), automation)


@dg.definitions
def defs() -> dg.Definitions:
    site = Site.open()
    # The partitions start with the data, so a new site has none until its inbox is read.
    if not Plan.of(site).calendar.weeks and pending_files(site):
        take_in(site)
    return build_definitions(site)
