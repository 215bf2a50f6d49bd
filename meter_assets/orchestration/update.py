"""Bring a site up to date. Dagster is imported only if there is something to do."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from meter_assets.assets import plan_of
from meter_assets.engine.compiling import compiling_ahead
from meter_assets.engine.plan import WeeksByAsset
from meter_assets.engine.spares import keeping_spares
from meter_assets.ingest.listing import list_inbox
from meter_assets.ingest.result import InboxResult
from meter_assets.orchestration.inbox import take_in
from meter_assets.orchestration.liveness import abandoned_runs
from meter_assets.orchestration.mending import mend_everything
from meter_assets.orchestration.selection import Selection
from meter_assets.orchestration.settled import is_settled, mark_settled
from meter_assets.site import Site
from meter_assets.warehouse.layout import lock, open_store, table_folder
from meter_assets.wording import Progress, quiet

if TYPE_CHECKING:
    import dagster as dg


@dataclass(frozen=True)
class Update:
    """What an update did: what it read or refused, and the weeks of each asset that it materialized."""

    inbox: InboxResult
    materialized: WeeksByAsset

    @property
    def warnings(self) -> list[str]:
        return self.inbox.warnings


def update(
    site: Site,
    select: Sequence[str] = (),
    *,
    first: date | None = None,
    last: date | None = None,
    full: bool = False,
    progress: Progress = quiet,
    instance: "dg.DagsterInstance | None" = None,
    fetch: bool = True,
) -> Update:
    """Read what is new, and rebuild the stale weeks of the selected tables (by default, all) and of all they need.

    With no selection, the report is refreshed too. `full` recomputes weeks that are up to date.
    """
    selection = Selection(select, first, last, full)
    open_store(site)
    with (
        lock(site, "update", lambda: progress("Waiting for another run on this site to finish")),
        keeping_spares(),
        _head_start(site, selection),
    ):
        inbox, materialized = take_in(site, progress, selection, fetch=fetch), {}
        if is_settled(site) and not (full or abandoned_runs(site)):
            return Update(inbox, {})
        plan = plan_of(site)
        has_work = plan.stale(selection.wanted(plan), force=full) or selection.needs_report(plan)
        if has_work or inbox.read or abandoned_runs(site):
            from meter_assets.orchestration.launch import materialize_stale

            materialized = materialize_stale(plan, selection, instance, progress)
            plan = plan.refreshed()
        if not selection.tables and not plan.stale(plan.wanted()):
            mark_settled(site, plan.ledger)
        return Update(inbox, materialized)


def _head_start(site: Site, selection: Selection) -> AbstractContextManager[None]:
    """A site's first whole run may be the machine's first too."""
    is_built = any(table_folder(site, "imputed_profiles").glob("[0-9]*.parquet"))
    if is_built or selection.tables or not _expects_readings(site):
        return nullcontext()
    return compiling_ahead(site.settings)


def _expects_readings(site: Site) -> bool:
    return bool(site.settings.ingest.sources) or any(file.kind == "readings" for file in list_inbox(site.inbox))


def repair_site(site: Site, progress: Progress = quiet) -> None:
    """Check every file, and make again those that are damaged."""
    take_in(site, progress, fetch=False)
    with lock(site, "ingest"):
        mend_everything(site, progress)
    update(site, progress=progress, fetch=False)
