"""Where each feeder's energy went."""

from collections.abc import Iterator, Sequence

from meter_assets.report import charts
from meter_assets.report.blocks import Chart, Empty, Field, Heading, Listing, Page, PageBlock, Tile, Tiles, number
from meter_assets.report.fleet import FEEDER_WEEKS, HISTORY_WEEKS, Fleet
from meter_assets.report.pages import common
from meter_assets.report.tables import Row, column, grouped, placeholders
from meter_assets.report.wording import energy, percent, whole, words
from meter_assets.wording import counted

_SUMMARY = (
    "What each feeder's collector supplied, against what its meters reported. The gap is technical loss in the lines, "
    "energy put down to particular meters, and an unexplained rest."
)
# A week's energy covers only the hours that its collector measured, so weeks are compared as daily rates.
_RATES = ", ".join(
    f"sum(24 * {name}_kwh / measured_hours) as {name}"
    for name in ("supplied", "reported", "technical_loss", "attributed", "unexplained")
)
_IS_MEASURED = "measured_hours > 0 and supplied_kwh is not null"


def page(fleet: Fleet) -> Page:
    return Page("feeders.html", "Feeders", _SUMMARY, list(_blocks(fleet)))


def _blocks(fleet: Fleet) -> Iterator[PageBlock]:
    if not fleet.feeders:
        unbuilt = common.not_built(fleet, "feeder_balance")
        yield unbuilt if fleet.size["feeders"] else Empty("No feeder to balance", common.NEEDS_COLLECTOR)
        return
    weeks = fleet.tables.weeks("feeder_balance", HISTORY_WEEKS)
    measured = [feeder for feeder in fleet.feeders if feeder["supplied"]]
    if not measured:
        yield Empty("No collector readings in recent weeks", common.NEEDS_COLLECTOR)
        yield _listing(fleet)
        return
    yield _tiles(measured)
    if len(measured) > 1:
        sql = f"select week, {_RATES} from feeder_balance where {_IS_MEASURED} group by week order by week"
        yield from _charts(fleet.tables.rows(sql, feeder_balance=weeks), "All feeders with a collector.")
    yield _listing(fleet)

    worst = measured[: fleet.limits.feeder_charts]
    chosen, given = placeholders(column(worst, "feeder_id"))
    rates = fleet.tables.rows(
        f"""select feeder_id, week, {_RATES} from feeder_balance
        where {_IS_MEASURED} and feeder_id in ({chosen}) group by all order by week""",
        given,
        feeder_balance=weeks,
    )
    by_feeder, leads = grouped(rates, "feeder_id"), grouped(fleet.leads, "feeder_id")
    for feeder in worst:
        name = feeder["feeder_id"]
        suspects = {meter: fleet.meter_pages.get(meter, "") for meter in column(leads.get(name, [])[:8], "meter_id")}
        note = f"{counted(feeder['consumers'], 'consumer')}. {'Top leads:' if suspects else 'No leads.'}"
        yield Heading(f"Feeder {name}", note, suspects)
        yield from _charts(by_feeder.get(name, []), "")


def _tiles(feeders: Sequence[Row]) -> Tiles:
    supplied = sum(column(feeders, "supplied"))

    def part(label: str, key: str) -> Tile:
        total = sum(feeder[key] or 0 for feeder in feeders)
        return Tile(label, energy(total), f"{percent(total / supplied)} of supply" if supplied > 0 else "")

    return Tiles(
        [
            Tile("Supplied", energy(supplied), f"{counted(len(feeders), 'feeder')}, last {FEEDER_WEEKS} weeks"),
            part("Technical loss", "technical"),
            part("Put down to meters", "attributed"),
            part("Unexplained", "unexplained"),
        ]
    )


def _listing(fleet: Fleet) -> Listing:
    fields = [
        Field("feeder_id", "Feeder", style="name"),
        number("consumers", "Consumers", whole),
        *(number(key, f"{words(key)} (kWh)", whole) for key in ("supplied", "reported", "technical")),
        number("attributed", "Put down to meters (kWh)", whole),
        number("unexplained", "Unexplained (kWh)", whole),
        number("lost_share", "Lost", percent),
        Field("status", "Status", lambda status: "Measured" if status == "ok" else words(status)),
    ]
    note = (
        "Lost is the share of supply beyond reported energy and line losses. Unexplained energy may be street "
        "lights, a dead or silent meter, a mistake in meters.csv, or a bypass."
    )
    rows = fleet.feeders[: fleet.limits.table_rows]
    title = f"The last {FEEDER_WEEKS} weeks"
    return Listing(title, note, fields, rows, is_searchable=len(rows) > 10, total=len(fleet.feeders))


def _charts(rates: Sequence[Row], note: str) -> Iterator[Chart]:
    weeks = column(rates, "week")
    x, y = charts.week_axis(weeks), charts.amount_axis("Energy (kWh a day)")
    totals = [
        charts.line("Supplied", weeks, column(rates, "supplied"), charts.INK),
        charts.line("Reported", weeks, column(rates, "reported"), charts.BLUE, "dot"),
    ]
    parts = [
        charts.weekly_bars("Technical", weeks, column(rates, "technical_loss"), charts.PALE),
        charts.weekly_bars("Meters", weeks, column(rates, "attributed"), charts.RED),
        charts.weekly_bars("Unexplained", weeks, column(rates, "unexplained"), charts.SKY, "/"),
    ]
    yield Chart("Supplied and reported", note, charts.figure(totals, x, y, height=250))
    yield Chart("The gap between them", note, charts.figure(parts, x, y, height=250))
