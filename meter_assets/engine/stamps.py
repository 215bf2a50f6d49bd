"""What an update is asked for, and the stamps by which it knows what is left to do without importing the datasets."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from meter_assets.engine.graph import calendar_versions, digest_of
from meter_assets.engine.plan import Plan, WeeksByAsset
from meter_assets.errors import UserError
from meter_assets.site import Site
from meter_assets.warehouse.layout import folder_checksum, lock, read_stamp, write_text
from meter_assets.warehouse.ledger import Ledger, read_ledger
from meter_assets.warehouse.table import require_tables

REPORT = "report"  # the asset's name
REPORT_VERSION = 7  # raise it when the same tables would give other pages


def is_settled(site: Site, ledger: Ledger | None = None) -> bool:
    """True only if nothing is stale. False says nothing: ask the plan."""
    stamp, ledger = _settled_file(site), ledger or read_ledger(site)
    if not stamp.exists() or report_is_stale(site, ledger):
        return False
    return stamp.read_bytes() == state_of(site, ledger).encode()


def mark_settled(site: Site, ledger: Ledger) -> None:
    """The caller holds the update lock, and has found nothing stale in `ledger`."""
    write_text(_settled_file(site), state_of(site, ledger))


def state_of(site: Site, ledger: Ledger) -> str:
    """A digest of all that a plan is made from: the ledger, the settings and the installed code."""
    sources = (path.stat() for path in Path(__file__).parents[1].rglob("*.py"))
    code = sorted((stat.st_size, stat.st_mtime_ns) for stat in sources)
    libraries = calendar_versions(list(type(site.settings).model_fields))
    recipes = sorted((name, str(week), text) for name, weeks in ledger.builds.items() for week, text in weeks.items())
    return digest_of([ledger.digests(), recipes, site.settings.model_dump(mode="json"), code, libraries])


def _settled_file(site: Site) -> Path:
    return site.store / "settled.stamp"


def note_run(site: Site, run_id: str) -> None:
    _open_runs_folder(site).mkdir(exist_ok=True)
    (_open_runs_folder(site) / run_id).touch()


def forget_run(site: Site, run_id: str) -> None:
    (_open_runs_folder(site) / run_id).unlink(missing_ok=True)


def open_runs(site: Site) -> list[str]:
    """The Dagster runs that `update` began and has not seen the end of."""
    return [path.name for path in _open_runs_folder(site).glob("*")]


def _open_runs_folder(site: Site) -> Path:
    return site.store / "locks" / "runs"


@dataclass(frozen=True)
class Selection:
    """Tables by name, or the report, between two days. No name means everything. `full` takes nothing as up to date."""

    names: Sequence[str] = ()
    first: date | None = None
    last: date | None = None
    full: bool = False

    def __post_init__(self) -> None:
        require_tables(self.tables)

    @property
    def tables(self) -> Sequence[str]:
        """Empty for all of them, which is what the report needs."""
        return () if REPORT in self.names else self.names

    def wanted(self, plan: Plan) -> WeeksByAsset:
        return plan.wanted(self.tables, self.first, self.last)

    def stale(self, plan: Plan) -> dict[str, dict[date, str]]:
        return plan.stale(self.wanted(plan), force=self.full)

    def wants_report(self, plan: Plan) -> bool:
        """A site with no readings gets one only if it asks by name."""
        has_content = bool(plan.calendar.weeks) or plan.site.report.exists()
        return REPORT in self.names or (not self.names and has_content)

    def needs_report(self, plan: Plan) -> bool:
        return self.wants_report(plan) and (self.full or report_is_stale(plan.site, plan.ledger))


def first_page(site: Site) -> Path:
    return site.report / "index.html"


def report_is_stale(site: Site, ledger: Ledger) -> bool:
    return not first_page(site).exists() or read_stamp(report_stamp_file(site)) != report_ingredients(site, ledger)


def report_is_altered(site: Site) -> bool:
    """Whether the pages differ from those that were written."""
    return bool(written := read_stamp(report_checksum_file(site))) and written != folder_checksum(site.report)


def condemn_report(site: Site) -> None:
    report_stamp_file(site).unlink(missing_ok=True)
    report_checksum_file(site).unlink(missing_ok=True)


def report_ingredients(site: Site, ledger: Ledger) -> str:
    settings = site.settings.model_dump(mode="json", exclude={"schedule", "compute", "notify"})
    return digest_of([REPORT_VERSION, ledger.digests(), settings])


def report_stamp_file(site: Site) -> Path:
    return site.store / "report.stamp"


def report_checksum_file(site: Site) -> Path:
    return site.store / "report.checksum"


def drop_page(site: Site, meter: str) -> None:
    with lock(site, "report"):
        if meter in (meters := requested_meters(site)):
            write_text(requested_meters_file(site), json.dumps([other for other in meters if other != meter]))


def requested_meters_file(site: Site) -> Path:
    return site.store / "report_meters.json"


def requested_meters(site: Site) -> list[str]:
    try:
        return [str(meter) for meter in json.loads(requested_meters_file(site).read_text("utf-8"))]
    except FileNotFoundError:
        return []
    except (ValueError, TypeError):
        raise UserError(f"{requested_meters_file(site)} is damaged. Run `meter-assets report --reset`.") from None
