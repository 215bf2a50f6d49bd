"""The few lines in which `run` and `status` say what is stale, what was done and what was found."""

from collections.abc import Iterator
from datetime import date

from meter_assets.datasets.equipment.tables import FOUND_FROM, KINDS
from meter_assets.engine.plan import describe_reasons, plan_of
from meter_assets.engine.stamps import Selection, is_settled
from meter_assets.ingest.inbox import pending_files
from meter_assets.orchestration.update import Update
from meter_assets.report.decisions import HAS_CHANGED, IS_PROVISIONAL, DecidedTables
from meter_assets.report.warnings import shared_changes, shared_shifts, stopped_feeds
from meter_assets.site import SETTINGS_FILE, Site
from meter_assets.warehouse.ledger import DELIVERED, read_ledger
from meter_assets.warehouse.views import read_weeks
from meter_assets.weeks import describe_weeks
from meter_assets.wording import counted, printable, some_of

_FILES_SHOWN = 10
_LEADS_SHOWN = 3
_DAY_MINUTES = 1440


def staleness(site: Site, selection: Selection) -> Iterator[str]:
    plan = plan_of(site)
    files = pending_files(site)
    select = selection.tables
    stale = selection.stale(plan)
    if weeks := plan.calendar.weeks:
        yield f"{site.root} holds {counted(len(weeks), 'week')}: {describe_weeks(weeks)}."
    else:
        yield f"{site.root} holds no readings yet. Put meter exports in {site.inbox / 'readings'}."
    if files:
        yield f"\n{counted(len(files), 'file')} to read. The weeks that they change will be rebuilt:"
        yield f"  {some_of([str(path.relative_to(site.inbox)) for path in files], _FILES_SHOWN)}"
    if stale:
        yield "\nStale:"
        width = max(map(len, stale))
        for name, reasons in stale.items():
            yield from (f"  {name:<{width}}  {line}" for line in describe_reasons(reasons))
    elif weeks and not files:
        yield "Every table is up to date." if not select else f"Up to date: {', '.join(select)}."
        if selection.needs_report(plan):
            yield "The report is stale."


def what_was_done(done: Update) -> Iterator[str]:
    if done.inbox.read or done.inbox.refused:
        sentences = [f"Read {counted(len(done.inbox.read), 'file')}."]
        if done.inbox.rejected_rows:
            sentences.append(f"{counted(done.inbox.rejected_rows, 'row')} went to the table rejected_rows.")
        if done.inbox.refused:
            sentences.append(f"{counted(len(done.inbox.refused), 'file')} refused.")
        yield " ".join(sentences)
    if weeks := set().union(*done.materialized.values()):
        assets = counted(len(done.materialized), "asset")
        yield f"Updated {assets} over {counted(len(weeks), 'week')}: {describe_weeks(weeks)}."


def what_was_found(site: Site) -> Iterator[str]:
    """Of each table, the site's last week, if it is built and up to date."""
    ledger = read_ledger(site)
    if not (weeks := ledger.weeks(DELIVERED)):
        yield f"There are no readings yet. Put meter exports in {site.inbox / 'readings'} and run again."
        return
    week = weeks[-1]
    stale = set() if is_settled(site, ledger) else _stale_tables(site, week)
    lines = [line for table, describe in _FINDINGS.items() if table not in stale for line in describe(site, week)]
    if lines:
        yield f"\nWeek of {week} (simulated data):" if site.is_simulated else f"\nWeek of {week}:"
        yield from (f"  {line}" for line in lines)


def _stale_tables(site: Site, week: date) -> set[str]:
    plan = plan_of(site)
    stale = plan.stale(plan.wanted(first=week))
    return {table for table, asset in plan.graph.makers.items() if week in stale.get(asset.name, ())}


def _readings(site: Site, week: date) -> Iterator[str]:
    query = """select count(*), weighted_avg(coverage, due_intervals), weighted_avg(shared_out_share, due_intervals),
        weighted_avg(imputed_share - shared_out_share, due_intervals), count(*) filter (unfilled_intervals > 0)
        from data_quality"""
    for meters, read, shared_out, estimated, unfilled in read_weeks(site, "data_quality", [week], query):
        yield (
            f"Readings     {counted(meters, 'meter')}; {read or 0:.1%} of intervals read, "
            f"{estimated or 0:.1%} estimated" + (f"; {unfilled:,} with a gap left unfilled" if unfilled else "")
        )
        if (shared_out or 0) + (estimated or 0) > 0.5:
            yield from (f"{'':13}{line}" for line in _coarse_readings(site, week))
        if read is not None and read < site.settings.checks.min_coverage:
            yield f"Thin week    Warning: only {read:.0%} of it was read, so little can be judged. Is a file missing?"
    yield from (f"Feed         Warning: {feed}" for feed in stopped_feeds(site, site.today()) if not site.is_simulated)
    yield from (f"Clocks       {shift}" for shift in shared_shifts(site, [week]).values())


def _coarse_readings(site: Site, week: date) -> Iterator[str]:
    for (minutes,) in read_weeks(site, "raw_readings", [week], "select mode(interval_minutes) from raw_readings"):
        if minutes == _DAY_MINUTES:
            yield "Most readings are daily totals: each day's energy is measured, but not its hours."
        elif minutes > site.settings.interval_minutes:
            cure = f" Set interval_minutes = {minutes} in {SETTINGS_FILE}." if minutes in (30, 60) else ""
            yield f"Most readings span {minutes:,} minutes, more than the site's grid.{cure}"


def _segments(site: Site, week: date) -> Iterator[str]:
    query = "select count(distinct typical_cluster), count(typical_cluster), mode(status) from clusters"
    for segments, members, status in read_weeks(site, "clusters", [week], query):
        found = f"{segments}, over {counted(members, 'consumer')}"
        yield "Segments     " + (found if members else _cannot_tell(status))


def _classes(site: Site, week: date) -> Iterator[str]:
    query = "select count(*), list(meter_id order by peer_score desc, meter_id)[:3] from anomaly_scores"
    for count, names in read_weeks(site, "anomaly_scores", [week], f"{query} where likely_class <> customer_class"):
        if count:
            yield f"Classes      {counted(count, 'meter')} may be in the wrong one: {some_of(names, 3, count)}"


def _equipment(site: Site, week: date) -> Iterator[str]:
    found = ", ".join(f"count(*) filter ({kind}_chance >= {FOUND_FROM})" for kind in KINDS)
    query = f"select count(*) filter (status = 'ok'), mode(status), count(undeclared), {found} from equipment"
    for judged, status, undeclared, *counts in read_weeks(site, "equipment", [week], query):
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in zip(KINDS, counts, strict=True) if count)
        told = f"{kinds}; not declared on {counted(undeclared, 'meter')}" if kinds else "none found"
        yield "Equipment    " + (told if judged else _cannot_tell(status))


def _changes(site: Site, week: date) -> Iterator[str]:
    query = f"""select count(*) filter (is_judged), count(*) filter (is_judged and {HAS_CHANGED}),
        count(*) filter ({IS_PROVISIONAL}), count(*) filter (is_judged and is_shared and not is_dismissed), mode(status)
        from (select *, status in ('ok', 'no_shape') as is_judged from change_flags) having count(*) > 0"""
    for row in DecidedTables(site).rows(query, change_flags=week):
        judged, confirmed, provisional, shared, status = row.values()
        found = f"{confirmed:,} confirmed, {provisional:,} provisional" + f"; {shared:,} with the fleet" * bool(shared)
        yield "Changes      " + (found if judged else _cannot_tell(status))


def _fleet(site: Site, week: date) -> Iterator[str]:
    yield from (f"Fleet        {change}" for change in shared_changes(site, [week]))


def _leads(site: Site, week: date) -> Iterator[str]:
    tables = DecidedTables(site)
    query = """select count(*) filter (status = 'ok' or confidence <> 'none'), count(*) filter (confidence = 'high'),
        count(*) filter (confidence = 'medium'), mode(status) from inspection_list having count(*) > 0"""
    for judged, high, medium, status in (row.values() for row in tables.rows(query, inspection_list=week)):
        found = f"{high:,} of high and {medium:,} of medium confidence. A lead is a reason to look, not proof."
        yield "Leads        " + (found if judged else _cannot_tell(status))
    query = f"from inspection_list where confidence in ('high', 'medium') order by rank limit {_LEADS_SHOWN}"
    for lead in tables.rows(query, inspection_list=week):
        yield printable("  {rank}. {meter_id}: {reason}".format_map(lead))


def _feeders(site: Site, week: date) -> Iterator[str]:
    query = """select finding, count(*), list(feeder_id order by feeder_id)[:3] from feeder_balance
        where finding is not null group by finding order by finding"""
    for finding, count, names in read_weeks(site, "feeder_balance", [week], query):
        yield f"Feeders      {finding.replace('_', ' ')} on {some_of(names, 3, count)}"


def _loading(site: Site, week: date) -> Iterator[str]:
    query = """select count(*) filter (utilisation > 1), arg_max(feeder_id, utilisation), max(utilisation),
            arg_max(peak_export_kw > peak_kw, utilisation)
        from feeder_loading having count(utilisation) > 0"""
    for over, feeder, share, exports in read_weeks(site, "feeder_loading", [week], query):
        highest = f"{feeder} is highest, at {share:.0%}" + " by its export" * exports
        yield printable(f"Loading      {counted(over, 'feeder')} over the rating; {highest}")


def _cannot_tell(status: str) -> str:
    return f"can't tell ({status.replace('_', ' ')})"


_FINDINGS = {
    "data_quality": _readings,
    "clusters": _segments,
    "anomaly_scores": _classes,
    "equipment": _equipment,
    "fleet_changes": _fleet,
    "change_flags": _changes,
    "feeder_balance": _feeders,
    "feeder_loading": _loading,
    "inspection_list": _leads,
}
