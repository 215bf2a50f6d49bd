"""The daily schedule and the sensors. Each asks for ordinary asset runs, which wait their turn in the queue.

Which weeks are stale is known only once the inbox is read. So an update starts with a run that reads it, and the
sensor `continue_update` follows that with a ranged run of all that is stale, as `meter-assets run` does.
"""

import json
import time
from contextlib import suppress
from datetime import date

import dagster as dg
from dagster._core.definitions.unresolved_asset_job_definition import UnresolvedAssetJobDefinition as AssetJob

from meter_assets.engine.graph import digest_of, graph_of
from meter_assets.engine.plan import Plan, plan_of
from meter_assets.engine.stamps import REPORT, Selection, report_is_stale, state_of
from meter_assets.ingest.inbox import pending_files
from meter_assets.orchestration.checks import publish_status
from meter_assets.orchestration.events import ACCOUNTS, RECENT_RUNS
from meter_assets.orchestration.instance import STARTED, close_dead_runs
from meter_assets.orchestration.io_manager import as_failure
from meter_assets.orchestration.messages import send_news
from meter_assets.orchestration.naming import FOLLOWS_TAG, Names, update_run
from meter_assets.orchestration.update import update
from meter_assets.site import Site
from meter_assets.wording import counted

_FOLLOW_SECONDS = 5  # the daemon's own beat, so that one run follows another with little pause
_STATUS_SECONDS = 15


def automation(site: Site, names: Names) -> dg.Definitions:
    job = dg.define_asset_job(
        names.name("update_assets"),
        dg.AssetSelection.assets(*_made(site, names)),
        description="Every table and the report. An update runs the part of it that is stale.",
    )
    return dg.Definitions(
        jobs=[job, _update_job(site, names)],
        schedules=[_daily_schedule(site, names, job)],
        sensors=[_inbox_sensor(site, names, job), _continuing_sensor(site, names, job), _status_sensor(site, names)],
    )


def _made(site: Site, names: Names) -> list[dg.AssetKey]:
    return list(map(names.key, (*ACCOUNTS, *graph_of(site.settings).makers, REPORT)))


def _update_job(site: Site, names: Names) -> dg.JobDefinition:
    @dg.op(name=names.name("read_inbox_and_update"))
    def read_inbox_and_update(context: dg.OpExecutionContext) -> None:
        with as_failure():
            done = update(site, progress=context.log.info, instance=context.instance, key_prefix=names.prefix)
        for warning in done.warnings:
            context.log.warning(warning)

    @dg.job(name=names.name("update_site"))
    def update_site() -> None:
        """What `meter-assets run` does, as one job to launch by hand. It needs no daemon."""
        read_inbox_and_update()

    return update_site


def _first_run(names: Names, run_key: str | None = None) -> dg.RunRequest:
    return dg.RunRequest(run_key, asset_selection=list(map(names.key, ACCOUNTS)), tags=names.starts_update)


def _daily_schedule(site: Site, names: Names, job: AssetJob) -> dg.ScheduleDefinition:
    hour, minute = map(int, site.settings.schedule.at.split(":"))

    @dg.schedule(
        f"{minute} {hour} * * *",
        name=names.name("daily_update"),
        job=job,
        execution_timezone=site.settings.timezone,
        default_status=dg.DefaultScheduleStatus["RUNNING" if site.settings.schedule.daily else "STOPPED"],
    )
    def daily_update() -> dg.RunRequest:
        """Starts an update. That does all that is stale, so a single tick catches up after days of downtime."""
        return _first_run(names)

    return daily_update


def _inbox_sensor(site: Site, names: Names, job: AssetJob) -> dg.SensorDefinition:
    settings = site.settings.schedule

    @dg.sensor(
        name=names.name("inbox_arrivals"),
        job=job,
        minimum_interval_seconds=min(30, max(5, settings.settle_seconds)),
        default_status=dg.DefaultSensorStatus["RUNNING" if settings.watch_inbox else "STOPPED"],
    )
    def inbox_arrivals(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Starts an update when files arrive, once they have stopped growing."""
        current = Site.open(site.root)
        if not (files := _arrivals(current)):
            context.update_cursor(json.dumps(["", 0]))
            return dg.SkipReason("Nothing is new in the inbox.")
        # New settings make the same file a new arrival, as when a rule cures a refusal.
        state, now = digest_of([files, current.settings.model_dump(mode="json")]), time.time()
        seen, since = json.loads(context.cursor or '["", 0]')
        # A copy may keep the original's modification time, so time the stillness here.
        if state != seen:
            context.update_cursor(json.dumps([state, now]))
        if state != seen or now - since < settings.settle_seconds:
            return dg.SkipReason(
                f"Waiting for {counted(len(files), 'file')} to stay unchanged for {settings.settle_seconds} s."
            )
        if not all(run.is_finished for run in _latest_update(context.instance, names)):
            return dg.SkipReason("An update is under way.")
        return _first_run(names, f"{state}-{since}")

    return inbox_arrivals


def _continuing_sensor(site: Site, names: Names, job: AssetJob) -> dg.SensorDefinition:
    @dg.sensor(
        name=names.name("continue_update"),
        job=job,
        minimum_interval_seconds=_FOLLOW_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def continue_update(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Follows the run that read the inbox with one of all that is stale, then sends any message. Leave it on."""
        started = dg.RunsFilter(job_name=job.name, statuses=[dg.DagsterRunStatus.STARTED])
        close_dead_runs(site, context.instance, context.instance.get_runs(started))
        runs = _latest_update(context.instance, names)
        if not runs or context.cursor == runs[-1].run_id:
            return dg.SkipReason("No update is under way.")
        if not all(run.is_finished for run in runs):
            return dg.SkipReason("A run of the update is under way.")
        current = Site.open(site.root)
        if not runs[-1].is_success:
            if runs[-1].is_failure and context.cursor != (failed := f"failed {runs[-1].run_id}"):
                send_news(current, context.log.warning, has_failed=True)
                context.update_cursor(failed)
            return dg.SkipReason(f"Run {runs[-1].run_id} did not succeed. Re-execute it, and the update goes on.")
        if not (request := _next_run(plan_of(current), names, runs)):
            send_news(current, context.log.warning)
        context.update_cursor(runs[-1].run_id)
        return request or dg.SkipReason("The update is done.")

    return continue_update


def _status_sensor(site: Site, names: Names) -> dg.SensorDefinition:
    @dg.sensor(
        name=names.name("show_status"),
        minimum_interval_seconds=_STATUS_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def show_status(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Keeps the checks true between runs. It starts none."""
        if any(_may_make_tables(run, site, names) for run in context.instance.get_runs(STARTED)):
            return dg.SkipReason("A run is under way.")
        current = Site.open(site.root)
        plan = plan_of(current)
        parts = [state_of(current, plan.ledger), _arrivals(current), report_is_stale(current, plan.ledger)]
        # A run that fails or is cancelled leaves its checks unanswered, and readings grow old by themselves.
        ended = [run.run_id for run in context.instance.get_runs(limit=RECENT_RUNS) if run.is_finished]
        state = digest_of([*parts, ended, str(date.today())])
        if state == context.cursor:
            return dg.SkipReason("Nothing has changed.")
        publish_status(plan, names, context.instance)
        context.update_cursor(state)
        return dg.SkipReason("Published the status.")

    return show_status


def _may_make_tables(run: dg.DagsterRun, site: Site, names: Names) -> bool:
    """In a larger project, some other run may always be under way."""
    if run.asset_selection:
        return not run.asset_selection.isdisjoint(_made(site, names))
    return run.job_name in (names.name("update_assets"), "__ASSET_JOB")


def _latest_update(instance: dg.DagsterInstance, names: Names) -> list[dg.DagsterRun]:
    """The runs of the latest update, oldest first. A re-executed run keeps its tags, and so its place in the update."""
    first = instance.get_runs(dg.RunsFilter(tags=names.starts_update), limit=1)
    if not first:
        return []
    return [first[0], *instance.get_runs(dg.RunsFilter(tags={FOLLOWS_TAG: first[0].run_id}), ascending=True)]


def _next_run(plan: Plan, names: Names, runs: list[dg.DagsterRun]) -> dg.RunRequest | None:
    """An update ends with its second run, even if files keep arriving. But a re-execution may have left steps out."""
    if len(runs) > 1 and not runs[-1].parent_run_id:
        return None
    assets, tags = update_run(plan, Selection(), names)
    tags[FOLLOWS_TAG] = runs[0].run_id
    return dg.RunRequest(f"after-{runs[-1].run_id}", asset_selection=assets, tags=tags) if assets else None


def _arrivals(site: Site) -> list[tuple[str, int, int]]:
    files = []
    for path in pending_files(site):
        with suppress(FileNotFoundError):
            stat = path.stat()
            files.append((str(path), stat.st_size, stat.st_mtime_ns))
    return sorted(files)
