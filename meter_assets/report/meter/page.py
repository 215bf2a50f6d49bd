"""Put a meter's page together."""

from collections.abc import Iterator

from meter_assets.report.blocks import Empty, Heading, Page, PageBlock
from meter_assets.report.fleet import Fleet
from meter_assets.report.meter import comparisons, load_charts
from meter_assets.report.meter.case import case
from meter_assets.report.meter.expectation import expected_and_reported
from meter_assets.report.meter.record import Record, records
from meter_assets.report.meter.rhythm import rhythm
from meter_assets.report.pages.common import week_name


def meter_pages(fleet: Fleet) -> Iterator[Page]:
    details = fleet.details_of(list(fleet.meter_pages))
    for record in records(fleet):
        roster, lead = record.latest("roster"), record.latest("inspection_list")
        facts = [week_name(fleet, lead["week"])] if lead else []
        facts += [
            f"{name.title()} {roster[f'{name}_id']}" for name in ("feeder", "building") if roster.get(f"{name}_id")
        ]
        facts += [f"{name}: {text}" for name, text in details.get(record.meter_id, {}).items()]
        blocks = [*case(fleet, record), *expected_and_reported(record), *_evidence(fleet, record)]
        yield Page(fleet.meter_pages[record.meter_id], f"Meter {record.meter_id}", " · ".join(facts), blocks)


def _evidence(fleet: Fleet, record: Record) -> Iterator[PageBlock]:
    load, onset = record.load, record.onset
    if load is None:
        yield Empty("No load to show", "Deliver its import readings of the last year, and run `meter-assets run`.")
        return
    yield Heading("Its load")
    yield load_charts.daily_energy(load, onset)
    if record.has_hours:
        yield load_charts.interval_load(load, onset)
        yield load_charts.heat_map(load, onset)
    yield Heading("Comparisons")
    compared = [comparisons.usual_and_flagged(load, onset)] if record.has_hours else []
    compared.append(comparisons.year_on_year(fleet, record))
    if record.latest("roster").get("role") != "collector":
        compared += [comparisons.against_segment(fleet, record, load), comparisons.balance(record)]
    yield from sorted(compared, key=lambda block: isinstance(block, Empty))
    yield Heading(
        "Its rhythm", "Cycles in its measured daily energy. A routine that stops may mean a new occupant, or a fault."
    )
    yield from rhythm(load)
