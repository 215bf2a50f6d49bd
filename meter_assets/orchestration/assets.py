"""A site's Dagster assets and resources. The UI, the command line and the tests all build them here."""

import time
import warnings
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

import dagster as dg

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.build import Build
from meter_assets.engine.graph import Graph
from meter_assets.engine.intake import take_in
from meter_assets.engine.plan import Plan, describe_reasons, plan_of
from meter_assets.engine.stamps import REPORT, REPORT_VERSION, Selection
from meter_assets.engine.workers import Workers, workers_for
from meter_assets.errors import UserError
from meter_assets.orchestration.checks import asset_checks, refused_rows
from meter_assets.orchestration.events import ACCOUNTS, NO_AUTOMATIC_EVENTS, EventWriter, report_inputs, table_metadata
from meter_assets.orchestration.io_manager import DuckDBIOManager, as_failure
from meter_assets.orchestration.naming import UPDATE_TAG, Names, selection_of, upstream_windows, weekly_partitions
from meter_assets.report.assembly import report
from meter_assets.site import Site
from meter_assets.warehouse.ledger import DELIVERED
from meter_assets.warehouse.staging import InvalidRowsError
from meter_assets.warehouse.table import Table, all_tables
from meter_assets.warehouse.upgrade import ready_to_write
from meter_assets.weeks import describe_weeks
from meter_assets.wording import Progress, counted, quiet, tracker_of

# For a site on its own. A process for each step would import everything again, and the workers use the cores.
IN_PROCESS = dg.Definitions(executor=dg.in_process_executor)


def asset_definitions(
    site: Site, names: Names, progress: Progress = quiet, workers: Workers | None = None
) -> dg.Definitions:
    """Each run has workers of its own, unless it is lent some."""
    plan = plan_of(site)
    graph, partitions = plan.graph, weekly_partitions(plan.calendar, site.settings.timezone)

    @dg.resource(description="The processes, or Dask's workers, that compute blocks of meters.")
    def own_workers() -> Iterator[Workers]:
        with workers_for(site.settings) as started:
            yield started

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.BetaWarning)  # for backfill policies and partition mappings
        weekly = [multi_asset(plan, names, asset, partitions, progress) for asset in graph.assets.values()]
    return dg.Definitions(
        assets=[*inbox_assets(plan, names, partitions), *weekly, report_asset(plan, names)],
        asset_checks=[asset_checks(plan, names)],
        resources={
            names.io_manager: DuckDBIOManager(site_folder=str(site.root), key_prefix=list(names.prefix)),
            names.workers: workers or own_workers,
        },
    )


def multi_asset(
    plan: Plan, names: Names, asset: WeeklyAsset, partitions: dg.PartitionsDefinition, progress: Progress
) -> dg.AssetsDefinition:
    site, graph = plan.site, plan.graph

    @dg.multi_asset(
        name=names.name(asset.name),
        description=asset.description,
        specs=[_spec(graph, names, asset, table, partitions) for table in asset.tables],
        can_subset=True,  # any of its tables may be asked for; they are all made
        backfill_policy=dg.BackfillPolicy.single_run(),  # it stores a few weeks at a time, however many it has
        required_resource_keys={names.io_manager, names.workers},
    )
    def materialize(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        def warn(line: str) -> None:
            context.log.warning(line)
            progress(line)

        with as_failure():
            manager = getattr(context.resources, names.io_manager)
            if not isinstance(manager, DuckDBIOManager) or manager.site_folder != str(site.root):
                raise UserError(
                    f"The resource {names.io_manager} is not this site's DuckDB IO manager. The site's assets read "
                    "each other's tables from its warehouse, so leave that resource as build_definitions gives it."
                )
            if DELIVERED in graph.needs[asset.name] and UPDATE_TAG not in context.run.tags:
                read_inbox_in(context, site, names)
            workers = getattr(context.resources, names.workers)
            workers.warn = warn
            ready_to_write(site, context.log.info)
            build = Build(plan_of(site), asset, workers, partial(manager.commit, site), selection_of(context.run).full)
            try:
                _store(context, build, names, progress)
            except InvalidRowsError as error:
                context.log_event(refused_rows(context.instance, names.key(str(error).split()[0]), error))
                raise
        for table in asset.table_names:
            if names.key(table) in context.selected_asset_keys:
                yield dg.MaterializeResult(asset_key=names.key(table), metadata=NO_AUTOMATIC_EVENTS)

    return materialize


def _store(context: dg.AssetExecutionContext, build: Build, names: Names, progress: Progress) -> None:
    """Compute the run's stale weeks, and record each of its weeks in Dagster, in order, as soon as it is stored."""
    asset, started, tracker = build.asset, time.perf_counter(), tracker_of(progress)
    weeks, is_ad_hoc = list(map(date.fromisoformat, context.partition_keys)), UPDATE_TAG not in context.run.tags
    if is_ad_hoc:
        weeks = sorted({*weeks, *_weeks_needed_later(context, build, names)})
    else:
        wanted = selection_of(context.run).wanted(build.plan).get(asset.name, set()) & set(weeks)
        weeks = list(build.plan.stale({asset.name: wanted}, force=build.force).get(asset.name, ()))
    if not weeks:
        context.log.info("Up to date.")
        tracker.finish(asset.name)
        return
    events = EventWriter(context.instance, names, context.log_event)
    for line in describe_reasons(build.reasons(weeks)):
        context.log.info(f"To be made: {line}")
    outcomes: dict[tuple[str, date | None], str] = {}
    unrecorded, count = weeks, 0
    for computed, changed in build.batches(weeks):
        outcomes |= {(table, week): "recomputed, unchanged" for table in asset.table_names for week in computed}
        outcomes |= dict.fromkeys(changed, "rewritten")
        context.log.info(f"Made {describe_weeks(computed)}, and replaced {counted(len(changed), 'file')}.")
        stored = [week for week in unrecorded if week <= computed[-1]]
        events.weeks(build.plan, asset, stored, outcomes, preview=weeks[-1])
        unrecorded, count = unrecorded[len(stored) :], count + len(computed)
        tracker.advance(asset.name, len(computed))
    events.weeks(build.plan, asset, unrecorded, outcomes, preview=weeks[-1])
    if count:
        context.log.info(f"Made {counted(count, 'week')} in {time.perf_counter() - started:.1f} s.")
    plan = build.plan
    if is_ad_hoc and (stale := plan.stale(plan.wanted([asset.name], weeks[0], weeks[-1])).get(asset.name)):
        reasons = "; ".join(describe_reasons(stale))
        context.log.warning(f"Not up to date, since what it is made from is stale. {reasons}. Launch update_site.")
    elif not count:
        context.log.info("Up to date.")
    tracker.finish(asset.name)


def _weeks_needed_later(context: dg.AssetExecutionContext, build: Build, names: Names) -> list[date]:
    """The stale weeks of this asset that were not asked for, but that the assets launched with it will read.

    So "Materialize all" works for any choice of weeks.
    """
    plan, weeks = build.plan, list(map(date.fromisoformat, context.partition_keys))
    tables = [
        table for table in plan.graph.makers if names.key(table) in context.job_def.asset_layer.selected_asset_keys
    ]
    return list(plan.stale(plan.wanted(tables, min(weeks), max(weeks))).get(build.asset.name, {}))


def _spec(
    graph: Graph, names: Names, asset: WeeklyAsset, table: Table, partitions: dg.PartitionsDefinition
) -> dg.AssetSpec:
    paragraphs = [asset.description, table.description] if table.name == asset.name else [table.description]
    if others := ", ".join(f"`{name}`" for name in asset.table_names if name != table.name):
        paragraphs.append(f"Made together with {others}.")
    deps = [
        dg.AssetDep(names.key(name), partition_mapping=window.mapping if window else None)
        for name, window in upstream_windows(graph, asset).items()
    ]
    spec = dg.AssetSpec(
        names.key(table.name),
        description="\n\n".join(paragraphs),
        group_name=names.name(asset.group),
        kinds={"duckdb"},
        deps=deps,
        partitions_def=partitions,
        code_version=str(asset.version),
        metadata=table_metadata(table, names),
    )
    return spec.with_io_manager_key(names.io_manager)


def inbox_assets(
    plan: Plan, names: Names, partitions: dg.PartitionsDefinition
) -> Iterator[dg.AssetsDefinition | dg.AssetSpec]:
    @dg.multi_asset(
        name=names.name("read_inbox"), specs=[_inbox_spec(names, table) for table in ACCOUNTS], can_subset=True
    )
    def read_inbox(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        """Reads the files that are new in the inbox."""
        read_inbox_in(context, plan.site, names, always=ACCOUNTS)
        for key in context.selected_asset_keys:
            yield dg.MaterializeResult(asset_key=key, metadata=NO_AUTOMATIC_EVENTS)

    yield read_inbox
    for table in plan.graph.sources:
        weeks = None if plan.graph.is_whole(table) else partitions
        yield _inbox_spec(names, table).replace_attributes(deps=[names.key(ACCOUNTS[0])], partitions_def=weeks)


def read_inbox_in(context: dg.AssetExecutionContext, site: Site, names: Names, always: Sequence[str] = ()) -> None:
    """Read the inbox as part of a run, and record what that changed."""
    with as_failure():
        result = take_in(site, context.log.info, Selection(full=selection_of(context.run).full))
    for warning in result.warnings:
        context.log.warning(warning)
    EventWriter(context.instance, names, context.log_event).inbox_tables(plan_of(site), always=always)


def _inbox_spec(names: Names, name: str) -> dg.AssetSpec:
    description = "The readings of every file read from the inbox."
    spec = dg.AssetSpec(names.key(name), description=description, group_name=names.name("inbox"))
    if table := all_tables().get(name):
        metadata = table_metadata(table, names)
        spec = spec.replace_attributes(description=table.description, kinds={"duckdb"}, metadata=metadata)
    return spec.with_io_manager_key(names.io_manager)


def report_asset(plan: Plan, names: Names) -> dg.AssetsDefinition:
    deps = [
        dg.AssetDep(
            names.key(table), partition_mapping=None if plan.graph.is_whole(table) else dg.LastPartitionMapping()
        )
        for table in report_inputs(plan.graph)
    ]

    @dg.asset(
        key=names.key(REPORT),
        description=report.__doc__,
        group_name=names.name("report"),
        deps=deps,
        code_version=str(REPORT_VERSION),
        io_manager_key=names.io_manager,
    )
    def write(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        if UPDATE_TAG not in context.run.tags or selection_of(context.run).needs_report(plan.refreshed()):
            with as_failure():
                context.log.info(f"Wrote {report(plan.site)}")
            EventWriter(context.instance, names, context.log_event).report(plan.refreshed(), always=True)
        return dg.MaterializeResult(metadata=NO_AUTOMATIC_EVENTS)

    return write
