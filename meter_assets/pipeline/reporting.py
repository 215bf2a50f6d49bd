"""Keep the report in step with the tables."""

from collections.abc import Sequence
from pathlib import Path

from meter_assets.pipeline.plan import Plan, digest_of
from meter_assets.site import Site
from meter_assets.warehouse.layout import lock, write_text

REPORT = "report"  # the asset's name
REPORT_VERSION = 1  # raise it when the same tables would give other pages


def report_is_stale(plan: Plan) -> bool:
    stamp = _stamp_file(plan.site)
    return not (
        (plan.site.report / "index.html").exists() and stamp.exists() and stamp.read_text() == _ingredients(plan)
    )


def refresh_report(site: Site, meters: Sequence[str] = (), *, reset: bool = False) -> Path:
    """Write the report from the tables as they stand, with pages for `meters` too, and return its first page."""
    from meter_assets.report import write_report

    with lock(site, "report"):
        ingredients = _ingredients(Plan.of(site))
        write_report(site, meters, reset=reset)
        write_text(_stamp_file(site), ingredients)
    return site.report / "index.html"


def _stamp_file(site: Site) -> Path:
    return site.store / "report.stamp"


def _ingredients(plan: Plan) -> str:
    contents = sorted(
        (name, str(week), content.digest)
        for name, weeks in plan.ledger.contents.items()
        for week, content in weeks.items()
    )
    return digest_of(
        [REPORT_VERSION, contents, plan.site.settings.model_dump(mode="json", exclude={"schedule", "compute"})]
    )
