"""Dagster's entry point. It serves the site in $METER_ASSETS_SITE, else ./data."""

import dagster as dg

from meter_assets.assets import plan_of
from meter_assets.ingest.inbox import pending_files
from meter_assets.orchestration.automation import automation
from meter_assets.orchestration.builder import asset_definitions
from meter_assets.orchestration.inbox import take_in
from meter_assets.site import Site


def build_definitions(site: Site) -> dg.Definitions:
    """A site's assets, checks, jobs, daily schedule and sensors."""
    return dg.Definitions.merge(asset_definitions(site), automation(site))


@dg.definitions
def defs() -> dg.Definitions:
    site = Site.open()
    # The partitions start with the data, so a new site has none until its inbox is read.
    if not plan_of(site).calendar.weeks and pending_files(site):
        take_in(site, fetch=False)
    return build_definitions(site)
