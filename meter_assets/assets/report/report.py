"""Static HTML pages on the latest week, made from every public table and kept in step with them."""

from collections.abc import Sequence
from pathlib import Path

from meter_assets.engine.plan import digest_of
from meter_assets.site import Site
from meter_assets.warehouse.layout import lock, write_text
from meter_assets.warehouse.ledger import Ledger, read_ledger

REPORT = "report"  # the asset's name
REPORT_VERSION = 2  # raise it when the same tables would give other pages


def report(site: Site) -> Path:
    """Static HTML pages on the latest week: leads, feeders, segments, changes and data quality."""
    from meter_assets.report.assembly import assemble

    with lock(site, "report"):
        ingredients = report_ingredients(site, read_ledger(site))
        assemble(site)
        write_text(_stamp_file(site), ingredients)
    return first_page(site)


def first_page(site: Site) -> Path:
    return site.report / "index.html"


def report_is_stale(site: Site, ledger: Ledger) -> bool:
    stamp = _stamp_file(site)
    return not (first_page(site).exists() and stamp.exists() and stamp.read_text() == report_ingredients(site, ledger))


def request_pages(site: Site, meters: Sequence[str], *, reset: bool) -> None:
    """Have the report written again, from now on with a page for each of `meters`."""
    from meter_assets.report.requested import remember_meters

    with lock(site, "report"):
        remember_meters(site, meters, reset=reset)
        _stamp_file(site).unlink(missing_ok=True)


def report_ingredients(site: Site, ledger: Ledger) -> str:
    settings = site.settings.model_dump(mode="json", exclude={"schedule", "compute"})
    return digest_of([REPORT_VERSION, ledger.digests(), settings])


def _stamp_file(site: Site) -> Path:
    return site.store / "report.stamp"
