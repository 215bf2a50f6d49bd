"""Make the stale weeks of an asset: run its blocks here or on Dask workers, and stage what they yield."""

import pkgutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from meter_assets.engine.asset import Redone, TableRows, WeeklyAsset
from meter_assets.engine.block import Block
from meter_assets.engine.crew import Crew
from meter_assets.engine.integrity import checked
from meter_assets.engine.memory import give_back
from meter_assets.engine.plan import Plan
from meter_assets.engine.splitting import blocks_for
from meter_assets.errors import UserError
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged, Written
from meter_assets.warehouse.layout import scratch
from meter_assets.warehouse.ledger import EMPTY, Ledger
from meter_assets.warehouse.parquet import Part, write_weeks
from meter_assets.warehouse.revisions import Revision, revise, write_revisions
from meter_assets.warehouse.staging import stage
from meter_assets.weeks import consecutive_runs, describe_weeks

_LARGE_BLOCK_SECONDS = 0.2  # a quicker block has freed too little to be worth giving back

Made = Sequence[Part | Revision | Written]
Work = Callable[[Block], Made]
Runner = Callable[[Work, Sequence[Block]], list[Made]]


def build(plan: Plan, name: str, weeks: Sequence[date], crew: Crew, *, force: bool = False) -> Iterator[Staged]:
    """Stage those of an asset's weeks that are stale, a few at a time. Commit each batch before taking the next."""
    site, asset = plan.site, plan.graph.assets[name]
    weeks = sorted(set(weeks) & set(plan.calendar.weeks))
    if asset.is_fit:
        idle = [week for week in weeks if week not in plan.calendar.fit_weeks and plan.why_stale(asset, week)]
        if idle:
            yield Staged(asset.table_names, idle, asset=name, recipes={week: {} for week in idle})
        weeks = [week for week in weeks if week in plan.calendar.fit_weeks]
    if not (stale := [week for week in weeks if force or plan.why_stale(asset, week)]):
        return
    is_serial = plan.graph.follows_itself(asset)
    plan = checked(plan, asset, weeks if is_serial else stale)
    if is_serial:
        batches = _serial_batches(plan, asset, weeks, force)
    else:
        batches = ((plan, batch) for batch in _even_runs(stale, 1 if asset.is_fit else asset.weeks_per_block))
    # One batch more than the crew can take, so that one is written while the others are computed.
    at_once = 1 if is_serial else crew.size + 1
    with _runner(plan, asset, crew) as run, scratch(site) as folder, ThreadPoolExecutor(at_once) as makers:

        def make(current: Plan, batch: list[date]) -> Staged:
            revisable = frozenset(week for week in batch if not force and current.is_revisable(asset, week))
            blocks = [replace(block, revisable=revisable) for block in blocks_for(current, asset, batch)]
            work: Work = partial(run_block, asset.reference, folder)
            if len(blocks) == 1:
                work = partial(_run_and_write, work, current.ledger.of_tables(asset.table_names), folder)
            made = list(chain(*run(work, blocks)))
            return _staged(current, asset, batch, _written(site, made, current.ledger, folder))

        making: list[Future[Staged]] = []
        for current, batch in batches:
            _require_inputs(current, asset, batch)
            making.append(makers.submit(make, current, batch))
            if len(making) == at_once:
                yield making.pop(0).result()
        yield from (staged.result() for staged in making)


def _serial_batches(
    plan: Plan, asset: WeeklyAsset, weeks: Sequence[date], force: bool
) -> Iterator[tuple[Plan, list[date]]]:
    """Whether a week is stale may depend on the batch just committed, so the plan is made again for each."""
    left = list(weeks)
    while left:
        while left and not (force or plan.why_stale(asset, left[0])):
            left.pop(0)
        if left:
            batch = left[:1] if asset.is_fit else consecutive_runs(left, asset.weeks_per_block)[0]
            yield plan, batch
            left = left[len(batch) :]
            plan = plan.refreshed() if left else plan


def run_block(reference: str, folder: Path, block: Block) -> Made:
    """One block, wherever it runs: it reads the site and writes its parts to the scratch folder itself."""
    asset: WeeklyAsset = pkgutil.resolve_name(reference)
    started = time.monotonic()
    block = replace(block)  # what it remembers goes with this copy
    redone = {week: np.ones(len(block.meters), bool) for week in block.revisable}

    def rows() -> Iterator[TableRows]:
        for made in asset.compute(block):
            if isinstance(made, Redone):
                redone[made.week] = made.is_redone
            else:
                yield made

    parts = stage(rows(), folder, block.settings.timezone, block.weeks)
    if time.monotonic() - started > _LARGE_BLOCK_SECONDS:
        give_back()
    return revise(block.site, asset.table_names, block.meters, redone, parts)


def _run_and_write(work: Work, ledger: Ledger, folder: Path, block: Block) -> Made:
    """A lone block has whole weeks. Writing them where it ran spares the process that also serves Dagster."""
    return _written(block.site, work(block), ledger, folder)


def _written(site: Site, made: Made, ledger: Ledger, folder: Path) -> list[Written]:
    return [
        *(one for one in made if isinstance(one, Written)),
        *write_weeks((one for one in made if isinstance(one, Part)), ledger, folder),
        *write_revisions(site, (one for one in made if isinstance(one, Revision)), ledger, folder),
    ]


def _staged(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date], written: list[Written]) -> Staged:
    # The plan dates from before anything was read, so if an input changed meanwhile, the week is found stale next time.
    if plan.graph.follows_itself(asset):
        contents = {(table, week): EMPTY for table in asset.table_names for week in weeks}
        plan = replace(
            plan, ledger=plan.ledger.replaced(contents | {(new.table, new.week): new.content for new in written})
        )
    recipes: dict = {week: plan.record(asset, week) for week in weeks}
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
def _runner(plan: Plan, asset: WeeklyAsset, crew: Crew) -> Iterator[Runner]:
    def run_here(work: Work, blocks: Sequence[Block]) -> list[Made]:
        is_urgent = asset.name in plan.graph.longest_chain
        futures = [crew.submit(partial(work, block), is_urgent=is_urgent) for block in blocks]
        try:
            return [future.result() for future in futures]
        finally:
            # After a failure, no block may still be writing when the scratch folder goes.
            wait([future for future in futures if not future.cancel()])

    if address := plan.site.settings.compute.scheduler:
        from meter_assets.engine.dask_workers import dask_runner

        with dask_runner(address) as run:
            yield run
    else:
        yield run_here
