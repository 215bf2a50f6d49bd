"""The update job, its daily schedule and the inbox sensor."""

import json
import time
from contextlib import suppress

import dagster as dg

from meter_assets.assets.checks import freshness_evaluation
from meter_assets.assets.update import update
from meter_assets.errors import UserError
from meter_assets.ingest.inbox import pending_files
from meter_assets.pipeline.calendar import describe_weeks
from meter_assets.pipeline.plan import digest_of
from meter_assets.site import Site
from meter_assets.wording import counted

_OPEN = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED]


@dg.op(required_resource_keys={"site"})
def read_inbox_and_update(context: dg.OpExecutionContext) -> None:
    """Does what `meter-assets run` does. Which weeks are stale is known only once the inbox is read, so it starts
    ranged runs of its own."""
    site = context.resources.site
    try:
        done = update(site, progress=context.log.info, instance=context.instance)
    except UserError as error:
        raise dg.Failure(str(error)) from error
    for warning in done.warnings:
        context.log.warning(warning)
    # Judged here too, since a site that gets no data materializes nothing.
    context.log_event(freshness_evaluation(site))  # type: ignore[arg-type]
    context.add_output_metadata({name: describe_weeks(weeks) for name, weeks in done.materialized.items()})


@dg.job(description="Read the inbox, and bring every table and the report up to date.")
def update_site() -> None:
    read_inbox_and_update()


def daily_schedule(site: Site) -> dg.ScheduleDefinition:
    hour, minute = map(int, site.settings.schedule.at.split(":"))
    return dg.ScheduleDefinition(
        name="daily_update",
        description="One update does all that is stale, so a single tick catches up after days of downtime.",
        job=update_site,
        cron_schedule=f"{minute} {hour} * * *",
        execution_timezone=site.settings.timezone,
        default_status=dg.DefaultScheduleStatus["RUNNING" if site.settings.schedule.daily else "STOPPED"],
    )


def inbox_sensor(site: Site) -> dg.SensorDefinition:
    settings = site.settings.schedule

    @dg.sensor(
        name="inbox_arrivals",
        description="Updates the site when files arrive, once they have stopped growing.",
        job=update_site,
        minimum_interval_seconds=min(30, max(5, settings.settle_seconds)),
        default_status=dg.DefaultSensorStatus["RUNNING" if settings.watch_inbox else "STOPPED"],
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        if not (files := _arrivals(site)):
            return dg.SkipReason("Nothing is new in the inbox.")
        # A copy may keep the original's modification time, so time the stillness here.
        state, now = digest_of(files), time.time()
        seen, since = json.loads(context.cursor or '["", 0]')
        if state != seen:
            context.update_cursor(json.dumps([state, now]))
        if state != seen or now - since < settings.settle_seconds:
            return dg.SkipReason(
                f"Waiting for {counted(len(files), 'file')} to stay unchanged for {settings.settle_seconds} s."
            )
        if context.instance.get_runs_count(dg.RunsFilter(job_name=update_site.name, statuses=_OPEN)):
            return dg.SkipReason("An update is under way.")
        return dg.RunRequest(run_key=f"{state}-{since}")

    return sensor


def _arrivals(site: Site) -> list[tuple[str, int, int]]:
    files = []
    for path in pending_files(site):
        with suppress(FileNotFoundError):
            stat = path.stat()
            files.append((str(path), stat.st_size, stat.st_mtime_ns))
    return sorted(files)
