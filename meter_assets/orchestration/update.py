"""Bring a site up to date. Dagster is imported only if there is something to do."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

from meter_assets.datasets.warm_up import compile_ahead, load_code
from meter_assets.engine.intake import take_in
from meter_assets.engine.plan import WeeksByAsset, plan_of
from meter_assets.engine.stamps import Selection, is_settled, mark_settled, open_runs
from meter_assets.engine.workers import workers_for
from meter_assets.ingest.listing import InboxResult
from meter_assets.orchestration.messages import sending_news
from meter_assets.report.warnings import doubted_files
from meter_assets.site import Site
from meter_assets.warehouse.layout import lock, open_store
from meter_assets.warehouse.ledger import Content, DamagedLedger, read_ledger
from meter_assets.warehouse.views import refresh_views
from meter_assets.wording import Progress, quiet

if TYPE_CHECKING:
    import dagster as dg


@dataclass(frozen=True)
class Update:
    """What an update did: what it read or refused, and the weeks of each asset that it materialized."""

    inbox: InboxResult
    materialized: WeeksByAsset
    doubts: Sequence[str] = ()

    @property
    def warnings(self) -> list[str]:
        return [*self.inbox.warnings, *(f"Warning: {doubt}" for doubt in self.doubts)]


def update(
    site: Site,
    select: Sequence[str] = (),
    *,
    first: date | None = None,
    last: date | None = None,
    full: bool = False,
    progress: Progress = quiet,
    instance: "dg.DagsterInstance | None" = None,
    key_prefix: Sequence[str] = (),
    fetch: bool = True,
) -> Update:
    """Read what is new, and rebuild the stale weeks of the selected tables (by default, all) and of all they need.

    With no selection, the report is refreshed too. `full` recomputes weeks that are up to date. Any news is sent.
    """
    selection = Selection(select, first, last, full)
    open_store(site)
    workers = workers_for(site.settings, prepare=load_code)
    waiting = partial(progress, "Waiting for another run on this site to finish")
    with sending_news(site, progress), lock(site, "update", waiting), workers:
        accounts = _accounts(site)
        inbox, materialized = take_in(site, progress, selection, fetch=fetch), {}
        if is_settled(site) and not (full or open_runs(site)):
            return Update(inbox, {})
        plan = plan_of(site)
        has_work = selection.stale(plan) or selection.needs_report(plan)
        if has_work or _accounts(site) != accounts or open_runs(site):
            # The workers get ready while Dagster loads. A site's first whole run may be the machine's first too.
            if inbox.read and workers.start() and not (selection.tables or any(plan.ledger.builds.values())):
                workers.submit(compile_ahead)
            from meter_assets.orchestration.launch import materialize_stale

            materialized = materialize_stale(plan, selection, workers, progress, instance, key_prefix)
            plan = plan.refreshed()
            refresh_views(site)  # the last weeks of an earlier release may have gone
        if not selection.tables and not plan.stale(plan.wanted()):
            mark_settled(site, plan.ledger)
        return Update(inbox, materialized, doubted_files(site, sorted(materialized.get("set_aside_readings", ()))))


def _accounts(site: Site) -> Content | None:
    """What the table `deliveries` holds. It changes when a file is read or refused, or a refusal is over."""
    with suppress(DamagedLedger):  # reading the inbox repairs it
        return read_ledger(site).content("deliveries", None)
    return None
