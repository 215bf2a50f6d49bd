"""Materialize what is stale in this process, in runs that the UI can re-execute like its own."""

import uuid
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from datetime import date

import dagster as dg
from dagster._core.definitions.job_base import InMemoryJob
from dagster._core.execution.api import execute_run
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteJobOrigin, RemoteRepositoryOrigin

from meter_assets.assets.report.report import REPORT
from meter_assets.engine.plan import Plan, WeeksByAsset
from meter_assets.engine.ranges import next_range
from meter_assets.errors import as_user_error
from meter_assets.orchestration.builder import asset_definitions
from meter_assets.orchestration.events import EventWriter
from meter_assets.orchestration.instance import LOCATION, fail_abandoned_runs, open_instance
from meter_assets.orchestration.liveness import hold, release
from meter_assets.orchestration.selection import Selection
from meter_assets.orchestration.status import publish_status
from meter_assets.orchestration.tags import FORCE_TAG, update_tags
from meter_assets.site import Site
from meter_assets.wording import Progress, Tracker

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# Over that of a week of a summary table, as measured on a year of homes. They only shape the time left that is shown.
_COST_OF_A_HEAVY_WEEK, _COST_OF_A_FIT = 5.0, 15.0
_REPOSITORY = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin(LOCATION), "__repository__")


def materialize_stale(
    plan: Plan, selection: Selection, instance: dg.DagsterInstance | None, progress: Progress
) -> WeeksByAsset:
    """Bring the selection up to date, on the site's own instance by default. Return the weeks materialized."""
    try:
        with nullcontext(instance) if instance else open_instance(plan.site) as opened:
            try:
                fail_abandoned_runs(plan.site, opened)
                EventWriter(plan, opened, opened.report_runless_asset_event).inbox_tables()
                done = _run_ranges(plan, selection, opened, progress)
            except Exception:
                with suppress(Exception):  # what stopped the run, such as a full disk, may stop this too
                    _close(plan, opened)
                raise
            _close(plan, opened)
    except Exception as error:
        if explained := as_user_error(error):
            raise explained from None
        raise
    return done


def _close(plan: Plan, instance: dg.DagsterInstance) -> None:
    fail_abandoned_runs(plan.site, instance)
    publish_status(plan.refreshed(), instance)


def _run_ranges(plan: Plan, selection: Selection, instance: dg.DagsterInstance, progress: Progress) -> WeeksByAsset:
    job = asset_definitions(plan.site, progress).resolve_implicit_global_asset_job_def()
    pending, force = selection.wanted(plan), {FORCE_TAG: str(selection.full).lower()}
    done: WeeksByAsset = {}
    if isinstance(progress, Tracker):
        progress.expect(_expected_work(plan, plan.stale(pending, force=selection.full)))
    while stale := next_range(plan, pending, force=selection.full):
        _execute(plan.site, job, plan.graph.tables_of(stale.assets), update_tags(stale.weeks) | force, instance)
        for name in stale.assets:
            pending[name] -= set(stale.weeks)
            done.setdefault(name, set()).update(stale.weeks)
        plan = plan.refreshed()
    if selection.needs_report(plan):
        _execute(plan.site, job, [REPORT], update_tags([]), instance)
    return done


def _expected_work(plan: Plan, stale: Mapping[str, Collection[date]]) -> dict[str, tuple[int, float]]:
    work = {}
    for name, weeks in stale.items():
        asset = plan.graph.assets[name]
        is_heavy = plan.graph.follows_itself(asset) or any("interval_start" in table.key for table in asset.tables)
        if asset.is_fit:
            work[name] = len(set(weeks) & set(plan.calendar.fit_weeks)), _COST_OF_A_FIT
        else:
            work[name] = len(weeks), _COST_OF_A_HEAVY_WEEK if is_heavy else 1.0
    return work


def _execute(
    site: Site, job: dg.JobDefinition, names: Sequence[str], tags: dict[str, str], instance: dg.DagsterInstance
) -> None:
    """Like `execute_in_process`, which records no code location for the UI to re-execute the run from."""
    keys = frozenset(map(dg.AssetKey, names))
    origin = RemoteJobOrigin(_REPOSITORY, job.name)
    run_id = str(uuid.uuid4())
    hold(site, run_id)  # before Dagster knows of the run, so that it is closed however early this process dies
    try:
        run = instance.create_run_for_job(
            job, run_id=run_id, run_config=_QUIET, tags=tags, asset_selection=keys, remote_job_origin=origin
        )
        execute_run(InMemoryJob(job), run, instance, raise_on_error=True)
    finally:
        release(run_id)
