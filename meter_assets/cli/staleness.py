"""Say what is stale and why, without changing anything."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

from meter_assets.ingest.inbox import pending_files
from meter_assets.pipeline.calendar import describe_weeks
from meter_assets.pipeline.plan import Plan
from meter_assets.pipeline.reporting import REPORT, report_is_stale
from meter_assets.site import Site
from meter_assets.wording import counted

_FILES_SHOWN = 10


def staleness(
    site: Site, select: Sequence[str] = (), first: date | None = None, last: date | None = None, *, full: bool = False
) -> Iterator[str]:
    select = () if REPORT in select else select
    plan, files = Plan.of(site), pending_files(site)
    stale = plan.stale(plan.wanted(select, first, last), force=full)
    if weeks := plan.calendar.weeks:
        yield f"{site.root} holds {counted(len(weeks), 'week')}: {describe_weeks(weeks)}."
    else:
        yield f"{site.root} holds no readings yet. Put meter exports in {site.inbox / 'readings'}."
    if files:
        yield f"\n{counted(len(files), 'file')} to read. The weeks that they change will be rebuilt:"
        yield from (f"  {path.relative_to(site.inbox)}" for path in files[:_FILES_SHOWN])
        if len(files) > _FILES_SHOWN:
            yield f"  and {len(files) - _FILES_SHOWN} more"
    if stale:
        yield "\nStale:"
        width = max(map(len, stale))
        for name, reasons in stale.items():
            by_reason = defaultdict(list)
            for week, reason in reasons.items():
                by_reason[reason].append(week)
            yield from (f"  {name:<{width}}  {describe_weeks(found)}: {reason}" for reason, found in by_reason.items())
    elif weeks and not files:
        yield "Every table is up to date." if not select else f"Up to date: {', '.join(select)}."
        if not select and report_is_stale(plan):
            yield "The report is stale."
