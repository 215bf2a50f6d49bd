"""Make the stale weeks of an asset: run its blocks here or on Dask workers, and stage what they yield."""

import pkgutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.block import Block
from meter_assets.engine.integrity import checked
from meter_assets.engine.plan import Plan
from meter_assets.engine.splitting import blocks_for
from meter_assets.errors import UserError
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged
from meter_assets.warehouse.layout import scratch
from meter_assets.warehouse.ledger import EMPTY
from meter_assets.warehouse.parquet import Part, write_weeks
from meter_assets.warehouse.staging import stage
from meter_assets.weeks import consecutive_runs, describe_weeks

Runner = Callable[[Callable[[Block], list[Part]], Sequence[Block]], list[list[Part]]]


def build(plan: Plan, name: str, weeks: Sequence[date], *, force: bool = False) -> Iterator[Staged]:
    """Stage those of an asset's weeks that are stale, a few at a time. Commit each batch before taking the next."""
    site, asset = plan.site, plan.graph.assets[name]
    weeks = sorted(set(weeks) & set(plan.calendar.weeks))
    if asset.is_fit:
        idle = [week for week in weeks if week not in plan.calendar.fit_weeks and plan.why_stale(asset, week)]
        if idle:
            yield Staged(asset.table_names, idle, asset=name, recipes={week: {} for week in idle})
    is_serial = asset.is_fit or plan.graph.follows_itself(asset)
    if not (stale := [week for week in weeks if force or plan.why_stale(asset, week)]):
        return
    plan = checked(plan, asset, weeks if is_serial else stale)
    with _runner(site) as run, scratch(site) as folder, ThreadPoolExecutor(1) as writer:
        writing: list[Future[Staged]] = []
        for current, batch in (_serial_batches if is_serial else _batches)(plan, asset, weeks, force):
            _require_inputs(current, asset, batch)
            results = run(partial(run_block, asset.reference, folder), blocks_for(current, asset, batch))
            writing.append(writer.submit(_staged, current, asset, batch, list(chain(*results)), folder))
            # One batch is written while the next is computed.
            if is_serial or len(writing) > 1:
                yield writing.pop(0).result()
        yield from (staged.result() for staged in writing)


def _batches(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date], force: bool) -> Iterator[tuple[Plan, list[date]]]:
    stale = [week for week in weeks if force or plan.why_stale(asset, week)]
    return ((plan, batch) for batch in _even_runs(stale, asset.weeks_per_block))


def _serial_batches(
    plan: Plan, asset: WeeklyAsset, weeks: Sequence[date], force: bool
) -> Iterator[tuple[Plan, list[date]]]:
    """Whether a week is stale may depend on the batch just committed, so the plan is made again for each."""
    left = [week for week in weeks if not asset.is_fit or week in plan.calendar.fit_weeks]
    while left:
        plan = plan.refreshed()
        while left and not (force or plan.why_stale(asset, left[0])):
            left.pop(0)
        if left:
            batch = left[:1] if asset.is_fit else consecutive_runs(left, asset.weeks_per_block)[0]
            yield plan, batch
            left = left[len(batch) :]


def run_block(reference: str, folder: Path, block: Block) -> list[Part]:
    """One block, wherever it runs: it reads the site and writes its parts to the scratch folder itself."""
    asset: WeeklyAsset = pkgutil.resolve_name(reference)
    return stage(asset.compute(block), folder, block.settings.timezone, block.weeks)


def _staged(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date], parts: list[Part], folder: Path) -> Staged:
    written = write_weeks(parts, plan.ledger, folder)
    # The plan dates from before anything was read, so if an input changed meanwhile, the week is found stale next time.
    if plan.graph.follows_itself(asset):
        contents = {(table, week): EMPTY for table in asset.table_names for week in weeks}
        plan = replace(
            plan, ledger=plan.ledger.replaced(contents | {(new.table, new.week): new.content for new in written})
        )
    recipes: dict = {week: plan.recipe(asset, week) for week in weeks}
    return Staged(asset.table_names, weeks, written, asset.name, recipes)


def _even_runs(weeks: Sequence[date], longest: int) -> list[list[date]]:
    """Unbroken runs of about `longest` weeks, with no stub at the end to load a whole look-back for itself."""
    runs = []
    for run in consecutive_runs(weeks):
        count = max(1, round(len(run) / longest))
        runs += consecutive_runs(run, -(-len(run) // count))
    return runs


def _require_inputs(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date]) -> None:
    needed: dict[WeeklyAsset, set[date]] = defaultdict(set)
    for week in weeks:
        for maker, read in plan.upstream(asset, week):
            needed[maker].update(read)
    needed[asset] -= set(weeks)
    missing = {maker.name: [week for week in read if not plan.is_built(maker, week)] for maker, read in needed.items()}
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
