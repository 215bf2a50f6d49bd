"""Static HTML pages on the latest week, made from every public table and kept in step with them."""

from collections.abc import Sequence
from pathlib import Path

from meter_assets.engine.recipes import digest_of
from meter_assets.site import Site
from meter_assets.warehouse.checksums import folder_checksum
from meter_assets.warehouse.layout import lock, read_stamp, write_text
from meter_assets.warehouse.ledger import Ledger, read_ledger

REPORT = "report"  # the asset's name
REPORT_VERSION = 5  # raise it when the same tables would give other pages


def report(site: Site) -> Path:
    """Static HTML pages on the latest week: leads, feeders, their loading, segments, changes and data quality."""
    from meter_assets.report.assembly import assemble

    with lock(site, "report"):
        ingredients = report_ingredients(site, read_ledger(site))
        condemn_report(site)
        assemble(site)
        write_text(_checksum_file(site), folder_checksum(site.report))
        write_text(_stamp_file(site), ingredients)
    return first_page(site)


def first_page(site: Site) -> Path:
    return site.report / "index.html"


def report_is_stale(site: Site, ledger: Ledger) -> bool:
    return not first_page(site).exists() or read_stamp(_stamp_file(site)) != report_ingredients(site, ledger)


def report_is_altered(site: Site) -> bool:
    """Whether the pages differ from those that were written."""
    return bool(written := read_stamp(_checksum_file(site))) and written != folder_checksum(site.report)


def condemn_report(site: Site) -> None:
    _stamp_file(site).unlink(missing_ok=True)
    _checksum_file(site).unlink(missing_ok=True)


def request_pages(site: Site, meters: Sequence[str], *, reset: bool) -> None:
    """Have the report written again, from now on with a page for each of `meters`."""
    from meter_assets.report.requested import remember_meters

    with lock(site, "report"):
        remember_meters(site, meters, reset=reset)
        _stamp_file(site).unlink(missing_ok=True)


def drop_page(site: Site, meter: str) -> None:
    from meter_assets.report.requested import forget_meter

    with lock(site, "report"):
        forget_meter(site, meter)


def report_ingredients(site: Site, ledger: Ledger) -> str:
    settings = site.settings.model_dump(mode="json", exclude={"schedule", "compute"})
    return digest_of([REPORT_VERSION, ledger.digests(), settings])


def _stamp_file(site: Site) -> Path:
    return site.store / "report.stamp"


def _checksum_file(site: Site) -> Path:
    return site.store / "report.checksum"
