"""The DuckDB IO manager: it commits validated table-weeks as Parquet, behind the views of warehouse.duckdb."""

import time
from collections.abc import Generator
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import date

import dagster as dg

from meter_assets.assets import graph_of
from meter_assets.errors import UserError
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged, commit
from meter_assets.warehouse.views import open_warehouse, refresh_views
from meter_assets.wording import Progress, Tracker, counted

_QUIET_SECONDS = 15  # between signs of life from a long asset


@dataclass
class Batches:
    """The output of all of an asset's tables. It is lazy, so that years of weeks pass through a few at a time and a
    crash keeps those done. Storing it fills in the weeks that were computed, and the table-weeks whose rows changed.

    `storing` is set if that began ahead of the asset's step.
    """

    name: str
    staged: Generator[Staged, None, None]
    computed: set[date] = field(default_factory=set)
    changed: set[tuple[str, date | None]] = field(default_factory=set)
    storing: Future[None] | None = None

    def outcome(self, table: str, week: date) -> str:
        if (table, week) in self.changed:
            return "rewritten"
        return "recomputed, unchanged" if week in self.computed else "up to date"


class DuckDBIOManager(dg.IOManager):
    def __init__(self, site: Site, progress: Progress) -> None:
        self._site, self._progress = site, progress

    def handle_output(self, context: dg.OutputContext, obj: Batches) -> None:
        """An asset's tables are committed together, with its first output. The others find nothing left to store."""
        try:
            if obj.storing:
                obj.storing.result()
            else:
                refresh_views(self._site)
                self.store(obj)
        except UserError as error:
            raise dg.Failure(str(error), allow_retries=False) from error

    def store(self, batches: Batches) -> None:
        tell, before = self._progress, len(batches.computed)
        started = last_told = time.perf_counter()
        for staged in batches.staged:
            batches.changed.update(commit(self._site, staged))
            weeks = [week for week in staged.weeks if week and staged.recipes[week]]
            batches.computed.update(weeks)
            if isinstance(tell, Tracker):
                tell.advance(batches.name, len(weeks))
            elif weeks and time.perf_counter() - last_told > _QUIET_SECONDS:
                tell(f"{batches.name}: done up to {weeks[-1]}")
                last_told = time.perf_counter()
        if isinstance(tell, Tracker):
            tell.finish(batches.name)
        elif count := len(batches.computed) - before:
            tell(f"{batches.name}: {counted(count, 'week')} in {time.perf_counter() - started:.1f} s")

    def load_input(self, context: dg.InputContext) -> object:
        """For assets of your own: the upstream table's weeks as a DataFrame. Ours read theirs in blocks instead."""
        table = context.asset_key.path[-1]
        with open_warehouse(self._site, table) as connection:
            rows = connection.table(table)
            # A table from the inbox comes whole: it may reach beyond the site's weeks.
            if context.has_asset_partitions and table in graph_of(self._site.settings).makers:
                weeks = [date.fromisoformat(key) for key in context.asset_partition_keys]
                return connection.execute("from rows where list_contains(?::date[], week)", [weeks]).df()
            return rows.df()
