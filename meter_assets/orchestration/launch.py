"""Materialize what is stale in this process, in a run that the UI can re-execute like its own."""

import uuid
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from datetime import date

import dagster as dg
from dagster._core.definitions.job_base import InMemoryJob
from dagster._core.execution.api import execute_run
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteJobOrigin, RemoteRepositoryOrigin

from meter_assets.engine.plan import MAY_CHANGE, Plan, WeeksByAsset
from meter_assets.engine.stamps import Selection, note_run
from meter_assets.engine.workers import Workers
from meter_assets.errors import as_user_error
from meter_assets.orchestration.assets import IN_PROCESS, asset_definitions
from meter_assets.orchestration.checks import publish_status
from meter_assets.orchestration.events import EventWriter
from meter_assets.orchestration.instance import LOCATION, close_command_runs, open_instance
from meter_assets.orchestration.naming import Names, UpdateRun, update_run
from meter_assets.site import Site
from meter_assets.wording import Progress, tracker_of

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# Over that of a week of a summary table, as measured on a year of homes. They only shape the time left that is shown.
_COST_OF_A_HEAVY_WEEK, _COST_OF_A_FIT = 5.0, 15.0
_REPOSITORY = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin(LOCATION), "__repository__")


def materialize_stale(
    plan: Plan,
    selection: Selection,
    workers: Workers,
    progress: Progress,
    instance: dg.DagsterInstance | None,
    key_prefix: Sequence[str],
) -> WeeksByAsset:
    """Bring the selection up to date, on the site's own instance by default. Return the weeks materialized."""
    site, names = plan.site, Names.of(key_prefix)
    definitions = dg.Definitions.merge(asset_definitions(site, names, progress, workers), IN_PROCESS)
    stale, request = selection.stale(plan), update_run(plan, selection, names)
    tracker_of(progress).expect(_expected_work(plan, stale))
    try:
        with nullcontext(instance) if instance else open_instance(site) as opened:
            try:
                close_command_runs(site, opened)
                EventWriter(opened, names).inbox_tables(plan)
                if request.assets:
                    _execute(site, definitions.resolve_implicit_global_asset_job_def(), opened, request)
            except (Exception, dg.DagsterExecutionInterruptedError):
                with suppress(Exception):  # what stopped the run, such as a full disk, may stop this too
                    _close(plan, names, opened)
                raise
            _close(plan, names, opened)
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
    except Exception as error:
        if explained := as_user_error(error):
            raise explained from None
        raise
    return _made(stale, plan, plan.refreshed())


def _close(plan: Plan, names: Names, instance: dg.DagsterInstance) -> None:
    close_command_runs(plan.site, instance)
    publish_status(plan.refreshed(), names, instance)


def _made(stale: Mapping[str, Mapping[date, str]], before: Plan, after: Plan) -> WeeksByAsset:
    """Of the weeks that might have changed with another asset's, only those that did."""
    made = {
        name: {
            week
            for week, reason in reasons.items()
            if not reason.startswith(MAY_CHANGE) or before.ledger.recipe(name, week) != after.ledger.recipe(name, week)
        }
        for name, reasons in stale.items()
    }
    return {name: weeks for name, weeks in made.items() if weeks}


def _expected_work(plan: Plan, stale: Mapping[str, Collection[date]]) -> dict[str, tuple[int, float]]:
    work = {}
    for name, weeks in stale.items():
        asset = plan.graph.assets[name]
        is_heavy = plan.graph.follows_itself(asset) or any(table.is_packed for table in asset.tables)
        if asset.is_fit:
            work[name] = len(set(weeks) & set(plan.calendar.fit_weeks)), _COST_OF_A_FIT
        else:
            work[name] = len(weeks), _COST_OF_A_HEAVY_WEEK if is_heavy else 1.0
    return work


def _execute(site: Site, job: dg.JobDefinition, instance: dg.DagsterInstance, request: UpdateRun) -> None:
    """Like `execute_in_process`, which records no code location for the UI to re-execute the run from."""
    note_run(site, run_id := str(uuid.uuid4()))  # first, so that it is closed however early this process dies
    run = instance.create_run_for_job(
        job,
        run_id=run_id,
        run_config=_QUIET,
        tags=request.tags,
        asset_selection=frozenset(request.assets),
        remote_job_origin=RemoteJobOrigin(_REPOSITORY, job.name),
    )
    execute_run(InMemoryJob(job), run, instance, raise_on_error=True)
