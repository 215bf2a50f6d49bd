"""Bring a site up to date. Dagster is imported only if there is something to do."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from meter_assets.ingest.inbox import InboxResult
from meter_assets.pipeline.graph import Graph
from meter_assets.pipeline.intake import Progress, quiet, take_in
from meter_assets.pipeline.liveness import abandoned_runs
from meter_assets.pipeline.plan import Plan, Weeks
from meter_assets.pipeline.reporting import REPORT, report_is_stale
from meter_assets.site import Site
from meter_assets.warehouse.layout import lock, open_store

if TYPE_CHECKING:
    import dagster as dg


@dataclass(frozen=True)
class Update:
    """What an update did: what it read or refused, and the weeks of each asset that it materialized."""

    inbox: InboxResult
    materialized: Weeks

    @property
    def warnings(self) -> list[str]:
        return [
            *(f"Warning: {note}" for note in self.inbox.notes),
            *(f"Refused {name}: {why}" for name, why in self.inbox.refused),
        ]


def update(
    site: Site,
    select: Sequence[str] = (),
    *,
    first: date | None = None,
    last: date | None = None,
    full: bool = False,
    progress: Progress = quiet,
    instance: "dg.DagsterInstance | None" = None,
) -> Update:
    """Read what is new, and rebuild the stale weeks of the selected tables (by default, all) and of all they need.

    With no selection, the report is refreshed too. `full` recomputes weeks that are up to date.
    """
    select = () if REPORT in select else select  # the report needs everything
    Graph(site.settings).steps_making(select)
    open_store(site)
    with lock(site, "update", lambda: progress("Waiting for another run on this site to finish")):
        inbox = take_in(site, progress)
        plan = Plan.of(site)
        wanted = plan.wanted(select, first, last)
        report = not select and (bool(wanted) or site.report.exists())
        if not (plan.stale(wanted, force=full) or (report and report_is_stale(plan)) or abandoned_runs(site)):
            return Update(inbox, {})

        from meter_assets.assets.instance import fail_abandoned_runs, open_instance
        from meter_assets.assets.launch import materialize_stale

        with nullcontext(instance) if instance else open_instance(site) as opened:
            fail_abandoned_runs(site, opened)
            return Update(inbox, materialize_stale(site, wanted, opened, progress, force=full, report=report))
