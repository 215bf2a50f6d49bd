"""A static HTML report of the tables, and previews of them for Dagster."""

from collections.abc import Sequence

from meter_assets.site import Site


def write_report(site: Site, meters: Sequence[str] = (), *, reset: bool = False) -> None:
    """Write site.report from the tables as they stand.

    `meters` get a page now and at every later refresh. `reset` first drops those that were asked for before.
    """
    # Imported here, so that a preview doesn't pay for the pages.
    from meter_assets.report.assembly import assemble

    assemble(site, meters, reset=reset)
