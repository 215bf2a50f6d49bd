"""Make the stale weeks of a step: run its jobs here or on Dask workers, and stage what they yield."""

import pkgutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path

from meter_assets.errors import UserError
from meter_assets.pipeline.blocks import jobs_for
from meter_assets.pipeline.calendar import consecutive_runs, describe_weeks
from meter_assets.pipeline.job import Job
from meter_assets.pipeline.plan import Plan
from meter_assets.pipeline.step import Step
from meter_assets.site import Site
from meter_assets.warehouse.commit import Staged
from meter_assets.warehouse.layout import scratch
from meter_assets.warehouse.parquet import Part, write_weeks
from meter_assets.warehouse.staging import stage

Runner = Callable[[Callable[[Job], list[Part]], Sequence[Job]], list[list[Part]]]


def build(site: Site, name: str, weeks: Sequence[date], *, force: bool = False) -> Iterator[Staged]:
    """Stage those of a step's weeks that are stale, a few at a time. Commit each batch before taking the next."""
    plan = Plan.of(site)
    step = plan.graph.steps[name]
    weeks = sorted(set(weeks) & set(plan.calendar.weeks))
    if step.is_fit:
        idle = [week for week in weeks if week not in plan.calendar.fit_weeks and plan.why_stale(step, week)]
        if idle:
            yield Staged(step.table_names, idle, step=name, recipes={week: {} for week in idle})
        batches = [[week] for week in weeks if week in plan.calendar.fit_weeks]
    else:
        batches = _even_runs([week for week in weeks if force or plan.why_stale(step, week)], step.weeks_per_job)
    if not batches:
        return
    with _runner(site) as run, scratch(site) as folder, ThreadPoolExecutor(1) as writer:
        writing: list[Future[Staged]] = []
        for batch in batches:
            if step.is_fit:
                plan = Plan.of(site)  # a fit may depend on the one just committed
                if not (force or plan.why_stale(step, batch[0])):
                    continue
            _require_inputs(plan, step, batch)
            results = run(partial(run_job, step.compute, folder), jobs_for(plan, step, batch))
            writing.append(writer.submit(_staged, plan, step, batch, list(chain(*results))))
            # DuckDB writes one batch while the next is computed.
            if step.is_fit or len(writing) > 1:
                yield writing.pop(0).result()
        yield from (staged.result() for staged in writing)


def run_job(compute: str, folder: Path, job: Job) -> list[Part]:
    """One job, wherever it runs: it reads the site and writes its parts to the scratch folder itself."""
    return stage(pkgutil.resolve_name(compute)(job), folder, job.settings.timezone, job.weeks)


def _staged(plan: Plan, step: Step, weeks: Sequence[date], parts: list[Part]) -> Staged:
    # The plan dates from before anything was read, so if an input changed meanwhile, the week is found stale next time.
    recipes: dict = {week: plan.recipe(step, week) for week in weeks}
    return Staged(step.table_names, weeks, write_weeks(parts, plan.ledger), step.name, recipes)


def _even_runs(weeks: Sequence[date], longest: int) -> list[list[date]]:
    """Unbroken runs of about `longest` weeks, with no stub at the end to load a whole look-back for itself."""
    runs = []
    for run in consecutive_runs(weeks):
        count = max(1, round(len(run) / longest))
        runs += consecutive_runs(run, -(-len(run) // count))
    return runs


def _require_inputs(plan: Plan, step: Step, weeks: Sequence[date]) -> None:
    missing: dict[str, set[date]] = {}
    for week in weeks:
        for maker, read in plan.upstream(step, week):
            missing.setdefault(maker.name, set()).update(w for w in read if not plan.is_built(maker, w))
    if lacking := [f"{name} for {describe_weeks(sorted(found))}" for name, found in missing.items() if found]:
        raise UserError(
            f"{step.name} for {describe_weeks(weeks)} needs weeks that are not built. Materialize {'; '.join(lacking)} "
            f"first, or run `meter-assets run --select {step.name} --from {weeks[0]} --to {weeks[-1]}`."
        )


@contextmanager
def _runner(site: Site) -> Iterator[Runner]:
    if address := site.settings.compute.scheduler:
        from meter_assets.pipeline.cluster import cluster_runner

        with cluster_runner(address) as run:
            yield run
    else:
        yield lambda work, jobs: [work(job) for job in jobs]
