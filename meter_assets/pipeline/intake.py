"""Get a site ready for work: open its store, clear up after crashes and read its inbox."""

from collections.abc import Callable

from meter_assets.ingest.inbox import InboxResult, read_inbox
from meter_assets.pipeline.plan import Plan
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged, commit
from meter_assets.warehouse.layout import clear_leftovers, lock, open_store
from meter_assets.warehouse.views import refresh_views

Progress = Callable[[str], None]


def quiet(_: str) -> None:
    """Show no progress."""


def take_in(site: Site, progress: Progress = quiet) -> InboxResult:
    """Read what is new in the inbox, and drop the stored weeks that no delivery supports any longer."""
    open_store(site)
    clear_leftovers(site)
    refresh_views(site)
    with lock(site, "ingest", lambda: progress("Waiting for another process that is reading the inbox")):
        result = read_inbox(site, progress)
        plan = Plan.of(site)
        for step in (*plan.graph.steps.values(), *plan.graph.unused):
            if weeks := plan.outdated(step):
                commit(site, Staged(step.table_names, weeks, step=step.name))
    return result
