"""The work of one run. Dagster takes its steps one by one, so an update with helpers makes assets ahead of them.

Each starts once those that it needs are stored, and its step only waits for it and records the result.
"""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import date

import dagster as dg

from meter_assets.assets import plan_of
from meter_assets.engine.build import build
from meter_assets.engine.crew import Crew, process_count
from meter_assets.engine.graph import Graph
from meter_assets.orchestration.events import Known
from meter_assets.orchestration.io_manager import Batches, DuckDBIOManager
from meter_assets.orchestration.tags import FORCE_TAG, UPDATE_TAG
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged
from meter_assets.warehouse.views import refresh_views


class RunWork:
    def __init__(self, site: Site, graph: Graph, crew: Crew, threads: ThreadPoolExecutor) -> None:
        self._site, self._graph, self._crew, self._threads = site, graph, crew, threads
        self._ahead: dict[str, Batches] = {}
        self.known = Known()

    def batches(self, context: dg.AssetExecutionContext, name: str, weeks: Sequence[date]) -> Batches:
        manager, force = context.resources.io_manager, context.run.tags.get(FORCE_TAG) == "true"
        if UPDATE_TAG in context.run.tags and self._crew.size > 1 and not self._ahead:
            refresh_views(self._site)
            for other in self._steps_of(context):
                batches = self._ahead[other] = Batches(other, self._built(other, weeks, force))
                needed = [self._ahead[n].storing for n in self._graph.upstream_of(other) if n in self._ahead]
                batches.storing = self._threads.submit(_store_after, needed, manager, batches)
        return self._ahead.get(name) or Batches(name, self._built(name, weeks, force))

    def _built(self, name: str, weeks: Sequence[date], force: bool) -> Generator[Staged, None, None]:
        """The plan is made when the first batch is asked for, and so sees the upstream assets' new weeks."""
        yield from build(plan_of(self._site), name, weeks, self._crew, force=force)

    def _steps_of(self, context: dg.AssetExecutionContext) -> list[str]:
        """The run's weekly assets, each after those that it needs."""
        tables = [key.path[-1] for key in context.run.asset_selection or ()]
        chosen, steps = {asset.name for asset in self._graph.assets_making(tables)}, context.run.step_keys_to_execute
        return [name for name in self._graph.assets if name in chosen and (steps is None or name in steps)]


@contextmanager
def run_work(site: Site, graph: Graph) -> Iterator[RunWork]:
    with (
        ThreadPoolExecutor(len(graph.assets)) as threads,
        Crew(process_count(site.settings)) as crew,
    ):
        yield RunWork(site, graph, crew, threads)


def _store_after(needed: list[Future[None] | None], manager: DuckDBIOManager, batches: Batches) -> None:
    for upstream in filter(None, needed):
        upstream.result()
    with closing(batches.staged):
        manager.store(batches)
