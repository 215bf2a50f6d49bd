"""The DuckDB IO manager: it commits validated table-weeks as Parquet, behind the views of warehouse.duckdb."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date

import dagster as dg

from meter_assets.errors import UserError
from meter_assets.pipeline.intake import Progress
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged, commit
from meter_assets.warehouse.views import open_warehouse, refresh_views
from meter_assets.wording import counted

_QUIET_SECONDS = 15  # between signs of life from a long asset


@dataclass(frozen=True)
class Batches:
    """An asset's output. It is lazy, so that years of weeks pass through a few at a time and a crash keeps those done.

    `when_stored` is called with the weeks that were computed and those, among them, whose rows changed.
    """

    staged: Iterator[Staged]
    when_stored: Callable[[set[date], set[date]], None]


class DuckDBIOManager(dg.IOManager):
    def __init__(self, site: Site, progress: Progress) -> None:
        self._site, self._progress = site, progress

    def handle_output(self, context: dg.OutputContext, obj: Batches) -> None:
        refresh_views(self._site)
        name = context.asset_key.path[-1]
        computed: set[date] = set()
        changed: set[date] = set()
        started = last_told = time.perf_counter()
        try:
            for staged in obj.staged:
                if computed and time.perf_counter() - last_told > _QUIET_SECONDS:
                    self._progress(f"{name}: done up to {max(computed)}")
                    last_told = time.perf_counter()
                changed |= {week for week in commit(self._site, staged) if week}
                computed |= {week for week in staged.weeks if week and staged.recipes[week]}
        except UserError as error:
            raise dg.Failure(str(error), allow_retries=False) from error
        if computed:
            self._progress(f"{name}: {counted(len(computed), 'week')} in {time.perf_counter() - started:.1f} s")
        obj.when_stored(computed, changed)

    def load_input(self, context: dg.InputContext) -> object:
        """For assets of your own: the upstream table's weeks as a DataFrame. Ours read theirs in blocks instead."""
        with open_warehouse(self._site) as connection:
            rows = connection.table(context.asset_key.path[-1])
            if context.has_asset_partitions:
                weeks = [date.fromisoformat(key) for key in context.asset_partition_keys]
                return connection.execute("from rows where list_contains(?::date[], week)", [weeks]).df()
            return rows.df()
