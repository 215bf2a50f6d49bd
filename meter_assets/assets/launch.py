"""Materialize what is stale, in as few ranged Dagster runs as touch no other week."""

from collections.abc import Sequence
from datetime import date

import dagster as dg

from meter_assets.assets.builder import asset_definitions
from meter_assets.assets.weekly import FORCE_TAG, UPDATE_TAG
from meter_assets.errors import as_user_error
from meter_assets.pipeline.calendar import consecutive_runs
from meter_assets.pipeline.intake import Progress
from meter_assets.pipeline.plan import Plan, Weeks
from meter_assets.pipeline.reporting import REPORT, report_is_stale
from meter_assets.site import Site

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def materialize_stale(
    site: Site, wanted: Weeks, instance: dg.DagsterInstance, progress: Progress, *, force: bool, report: bool
) -> Weeks:
    """Bring the wanted weeks up to date, and then the report if asked to. Return the weeks that were materialized."""
    job = asset_definitions(site, progress).resolve_implicit_global_asset_job_def()
    pending = {name: set(weeks) for name, weeks in wanted.items()}
    done: Weeks = {}
    while run := _next_run(Plan.of(site), pending, force=force):
        names, weeks = run
        _execute(job, names, weeks, instance, force=force)
        for name in names:
            pending[name] -= set(weeks)
            done.setdefault(name, set()).update(weeks)
    if report and (force or report_is_stale(Plan.of(site))):
        _execute(job, [REPORT], [], instance, force=force)
    return done


def _next_run(plan: Plan, pending: Weeks, *, force: bool) -> tuple[list[str], list[date]] | None:
    """The first stale range of the first stale step, with each later step that needs the same range and no other.

    Planning again after each run is what stops a correction where its output turns out unchanged.
    """
    stale = plan.stale(pending, force=force)
    if not stale:
        return None
    first, *later = stale
    step = plan.graph.steps[first]
    weeks = consecutive_runs(stale[first])[0]
    if step.is_fit:  # its idle weeks cost nothing, so one run can span them
        weeks = [w for w in plan.calendar.between(weeks[0], max(stale[first])) if w in pending[first]]
        weeks = consecutive_runs(weeks)[0]
    names = [first]
    if not stale[first].keys() <= set(weeks):
        return names, weeks
    for name in later:
        upstream = {plan.graph.makers[table].name for table in plan.graph.needs[name] if table in plan.graph.makers}
        is_ready = (upstream - {name}) & stale.keys() <= set(names)
        is_certain = force or len(weeks) == 1 or all(plan.why_stale(plan.graph.steps[name], week) for week in weeks)
        if is_ready and stale[name].keys() == set(weeks) and is_certain:
            names.append(name)
    return names, weeks


def _execute(
    job: dg.JobDefinition, names: Sequence[str], weeks: Sequence[date], instance: dg.DagsterInstance, *, force: bool
) -> None:
    tags = {UPDATE_TAG: "true", FORCE_TAG: str(force).lower()}
    if weeks:
        tags |= {
            "dagster/asset_partition_range_start": str(weeks[0]),
            "dagster/asset_partition_range_end": str(weeks[-1]),
        }
    try:
        job.execute_in_process(_QUIET, instance, asset_selection=[dg.AssetKey(name) for name in names], tags=tags)
    except Exception as error:
        if explained := as_user_error(error):
            raise explained from None
        raise
