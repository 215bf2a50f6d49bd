"""Make the stale weeks of an asset: run its blocks here or on Dask workers, and stage what they yield."""

import pkgutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import consecutive_runs, describe_weeks
from meter_assets.engine.plan import Plan
from meter_assets.engine.splitting import blocks_for
from meter_assets.errors import UserError
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged
from meter_assets.warehouse.layout import scratch
from meter_assets.warehouse.parquet import Part, write_weeks
from meter_assets.warehouse.staging import stage

Runner = Callable[[Callable[[Block], list[Part]], Sequence[Block]], list[list[Part]]]


def build(plan: Plan, name: str, weeks: Sequence[date], *, force: bool = False) -> Iterator[Staged]:
    """Stage those of an asset's weeks that are stale, a few at a time. Commit each batch before taking the next."""
    site, asset = plan.site, plan.graph.assets[name]
    weeks = sorted(set(weeks) & set(plan.calendar.weeks))
    if asset.is_fit:
        idle = [week for week in weeks if week not in plan.calendar.fit_weeks and plan.why_stale(asset, week)]
        if idle:
            yield Staged(asset.table_names, idle, asset=name, recipes={week: {} for week in idle})
        batches = [[week] for week in weeks if week in plan.calendar.fit_weeks]
    else:
        batches = _even_runs([week for week in weeks if force or plan.why_stale(asset, week)], asset.weeks_per_block)
    if not batches:
        return
    with _runner(site) as run, scratch(site) as folder, ThreadPoolExecutor(1) as writer:
        writing: list[Future[Staged]] = []
        for batch in batches:
            if asset.is_fit:
                plan = plan.refreshed()  # a fit may depend on the one just committed
                if not (force or plan.why_stale(asset, batch[0])):
                    continue
            _require_inputs(plan, asset, batch)
            results = run(partial(run_block, asset.reference, folder), blocks_for(plan, asset, batch))
            writing.append(writer.submit(_staged, plan, asset, batch, list(chain(*results))))
            # DuckDB writes one batch while the next is computed.
            if asset.is_fit or len(writing) > 1:
                yield writing.pop(0).result()
        yield from (staged.result() for staged in writing)


def run_block(reference: str, folder: Path, block: Block) -> list[Part]:
    """One block, wherever it runs: it reads the site and writes its parts to the scratch folder itself."""
    asset: WeeklyAsset = pkgutil.resolve_name(reference)
    return stage(asset.compute(block), folder, block.settings.timezone, block.weeks)


def _staged(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date], parts: list[Part]) -> Staged:
    # The plan dates from before anything was read, so if an input changed meanwhile, the week is found stale next time.
    recipes: dict = {week: plan.recipe(asset, week) for week in weeks}
    return Staged(asset.table_names, weeks, write_weeks(parts, plan.ledger), asset.name, recipes)


def _even_runs(weeks: Sequence[date], longest: int) -> list[list[date]]:
    """Unbroken runs of about `longest` weeks, with no stub at the end to load a whole look-back for itself."""
    runs = []
    for run in consecutive_runs(weeks):
        count = max(1, round(len(run) / longest))
        runs += consecutive_runs(run, -(-len(run) // count))
    return runs


def _require_inputs(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date]) -> None:
    missing: dict[str, set[date]] = {}
    for week in weeks:
        for maker, read in plan.upstream(asset, week):
            missing.setdefault(maker.name, set()).update(w for w in read if not plan.is_built(maker, w))
    if lacking := [f"{name} for {describe_weeks(sorted(found))}" for name, found in missing.items() if found]:
        raise UserError(
            f"{asset.name} for {describe_weeks(weeks)} needs weeks that are not built. "
            f"Materialize {'; '.join(lacking)} first, "
            f"or run `meter-assets run --select {asset.name} --from {weeks[0]} --to {weeks[-1]}`."
        )


@contextmanager
def _runner(site: Site) -> Iterator[Runner]:
    if address := site.settings.compute.scheduler:
        from meter_assets.engine.dask_workers import dask_runner

        with dask_runner(address) as run:
            yield run
    else:
        yield lambda work, blocks: [work(block) for block in blocks]
