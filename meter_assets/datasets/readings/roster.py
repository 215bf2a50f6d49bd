"""roster and unmetered_customers: each week's meters, and the customers that have no smart meter."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache, lru_cache, partial

import numpy as np
import pandas as pd

from meter_assets.datasets.readings.tables import ROSTER, UNMETERED_CUSTOMERS
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.errors import UsageError
from meter_assets.methods.seeds import meter_seeds
from meter_assets.weeks import ROSTER_WEEKS, YEAR_DAYS, shift, weeks_between
from meter_assets.wording import some_of

REGISTER_WEEKS = 130  # three yearly reads, though each may come late
_OVERLAP_DAYS, _PAUSE_DAYS = 2, 7  # at most, between an old meter's readings and its successor's
_FEWEST_DAYS = 14  # between reads, to tell a customer's size
# An advance is a leap at so many times the daily rate of the meter's busier spans, which winter alone does not reach,
# if it is also more than a busy home's.
_LEAP_TIMES, _LEAP_LEAST_KWH_A_DAY = 4.0, 30.0


@weekly_asset(
    ROSTER,
    UNMETERED_CUSTOMERS,
    needs=[
        Need("reporting_meters", back=ROSTER_WEEKS - 1),
        Need("registers", back=REGISTER_WEEKS - 1),
        Need("meters"),
        Need("meter_history"),
    ],
    site_settings=[],
    split="fleet",
    weeks_per_block=52,
    uses_roster=False,
    is_roster=True,
)
def roster(block: Block) -> Iterator[TableRows]:
    """The meters that each week's tables cover, with their role, feeder and building. A meter that falls silent
    stays for half a year, so that its silence is reported. Customers with no smart meter are listed apart."""
    weeks = weeks_between(shift(block.weeks[0], 1 - ROSTER_WEEKS), block.weeks[-1])
    columns = ["week", "meter_id", "is_exporting", "first_read_on", "last_read_on", "step_minutes"]
    reports = block.read("reporting_meters", weeks[0], weeks[-1], columns=columns)
    place, meters = pd.factorize(reports["meter_id"], sort=True)
    lines = block.read("meters")
    details = lines.set_index("meter_id").reindex(meters).rename_axis("meter_id")
    details = details[["role", "feeder_id", "building_id"]].fillna({"role": "consumer"}).reset_index()
    history = block.read("meter_history")

    mondays = np.array(weeks, "datetime64[s]")
    number = np.searchsorted(mondays, reports["week"].to_numpy())
    last_seen, last_export = np.full((2, len(weeks), len(meters)), -ROSTER_WEEKS, np.int32)
    last_seen[number, place] = number
    last_export[number, place] = np.where(reports["is_exporting"].to_numpy(bool), number, -ROSTER_WEEKS)
    last_seen, last_export = np.maximum.accumulate(last_seen), np.maximum.accumulate(last_export)
    steps = np.full((len(weeks), len(meters)), np.nan, np.float32)
    steps[number, place] = reports["step_minutes"].to_numpy(float, na_value=np.nan)
    read_on = np.full((2, len(weeks), len(meters)), np.nan, np.float32)
    read_on[:, number, place] = reports[["first_read_on", "last_read_on"]].to_numpy("datetime64[D]").astype(int).T
    read_registers = cache(lambda: block.read("registers", shift(block.weeks[0], 1 - REGISTER_WEEKS), block.weeks[-1]))
    line_place = meters.get_indexer(lines["meter_id"])
    for n in range(ROSTER_WEEKS - 1, len(weeks)):
        listed = last_seen[n] > n - ROSTER_WEEKS
        rows = _as_of(details, history, shift(weeks[n], 1))[listed].assign(
            week=mondays[n],
            last_seen_week=mondays[last_seen[n, listed]],
            is_exporting=last_export[n, listed] > n - ROSTER_WEEKS,
            step_minutes=steps[n, listed],
        )
        first, last = read_on[:, n + 1 - ROSTER_WEEKS : n + 1, listed]
        yield "roster", rows.assign(is_replaced=_is_replaced(rows, np.fmin.reduce(first), np.fmax.reduce(last)))
        if not (is_listed := np.append(listed, False)[line_place]).all():
            others = _as_of(lines, history, shift(weeks[n], 1))[~is_listed]
            yield "unmetered_customers", unmetered_rows(others, read_registers(), weeks[n])


def _is_replaced(rows: pd.DataFrame, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Pair each consumer that has stopped with one on its feeder that began just then, and has gone on since.

    `first` and `last` are the day numbers of each one's readings.
    """
    spans = pd.DataFrame(
        {"first": first, "last": last, "feeder": rows["feeder_id"].where(rows["role"] == "consumer").to_numpy()}
    )
    by_feeder = spans.groupby("feeder")
    is_new = spans["first"] > by_feeder["first"].transform("min") + _PAUSE_DAYS
    is_behind = spans["last"] < by_feeder["last"].transform("max") - _OVERLAP_DAYS
    pairs = spans[is_behind].reset_index().merge(spans[is_new].reset_index(), on="feeder", suffixes=("", "_new"))
    pairs = pairs.assign(days=pairs["first_new"] - pairs["last"]).sort_values("days", key=abs, kind="stable")
    pairs = pairs[
        pairs["days"].between(-_OVERLAP_DAYS, _PAUSE_DAYS) & (pairs["last_new"] > pairs["last"] + _OVERLAP_DAYS)
    ]
    is_replaced, is_taken = np.zeros((2, len(rows)), bool)
    for old, new in pairs[["index", "index_new"]].to_numpy():
        if not (is_replaced[old] or is_taken[new]):
            is_replaced[old] = is_taken[new] = True
    return is_replaced


def declared_as_of(block: Block, week: date) -> pd.DataFrame:
    """meters.csv as it stood at the end of a week, by meter. An asset that asks needs `meters` and `meter_history`."""
    details, history = (block.read(table, meters="all") for table in ("meters", "meter_history"))
    return _as_of(details, history, shift(week, 1)).set_index("meter_id")


def class_named(name: str, declared: pd.DataFrame) -> str:
    """The class of that name, as meters.csv spells it."""
    classes = sorted(set(declared["customer_class"].dropna()))
    matches = [one for one in classes if one.casefold() == " ".join(name.split()).casefold()]
    if not matches:
        known = f"Its classes are: {some_of(classes, 20)}." if classes else "Give it a customer_class column."
        raise UsageError(f"meters.csv has no customer of the class '{name}'. {known}")
    return name if name in matches else matches[0]


def names_feeders(block: Block) -> bool:
    """Whether any line of meters.csv does. An asset that asks needs `meters` and `meter_history`."""
    tables = (block.read(name, columns=["feeder_id"], meters="all") for name in ("meters", "meter_history"))
    return any(rows["feeder_id"].notna().any() for rows in tables)


def _as_of(details: pd.DataFrame, history: pd.DataFrame, end: date) -> pd.DataFrame:
    """With each dated meter's last line before `end`. Before its first, it has its role and nothing else."""
    if history.empty:
        return details
    unborn = history.drop_duplicates("meter_id")[["meter_id", "role"]]
    lines = pd.concat([unborn, history[history["valid_from"] < pd.Timestamp(end)]])[details.columns]
    lines = pd.concat([details, lines]).drop_duplicates("meter_id", keep="last")
    return lines.set_index("meter_id").reindex(details["meter_id"]).reset_index()


def read_roster(block: Block, week: date) -> pd.DataFrame:
    """The block's rows for a week, sorted by meter, with `place`: each one's index in `block.meters`."""
    rows = block.read("roster", week)
    return rows.assign(place=pd.Index(block.meters, dtype="str").get_indexer(rows["meter_id"]))


def consumers_of(block: Block, week: date) -> np.ndarray:
    """Indexes into `block.meters` of the consumers on a week's roster: those who are owed a row."""
    return np.flatnonzero(block.has_word("roster", "role", "consumer", week))


def panel_of(block: Block, week: date, size: int, *, exporters: bool = False) -> np.ndarray:
    """A seeded sample of the fleet's consumers that reported in a week, or of the `exporters` among them, sorted.
    The same in every block, and nearly the same from week to week."""
    return np.sort(
        block.cached("roster", week, ("panel", exporters), partial(_drawing_order, block, week, exporters))[:size]
    )


def may_be_in_panel(block: Block, meters: np.ndarray, size: int, weeks: Iterable[date]) -> bool:
    """Whether any of the meters is in the panel of one of the weeks, or would be if it had reported."""
    first = meter_seeds(meters, block.settings.seed, "panel").min(initial=2**64 - 1)
    panels = (panel_of(block, week, size) for week in weeks)
    return size > 0 and any(
        len(one) < size or first <= meter_seeds(one, block.settings.seed, "panel").max() for one in panels
    )


def is_exporting(block: Block, week: date, meters: np.ndarray) -> np.ndarray:
    return block.array("roster", "is_exporting", week, meters=meters)[:, 0] == 1


def _drawing_order(block: Block, week: date, exporters: bool) -> np.ndarray:
    rows = block.read("roster", week, columns=["meter_id", "role", "last_seen_week", "is_exporting"], meters="all")
    rows = rows[rows["is_exporting"]] if exporters else rows
    reporting = rows["meter_id"][(rows["last_seen_week"] == pd.Timestamp(week)) & (rows["role"] == "consumer")]
    return _in_drawing_order(tuple(reporting.tolist()), block.settings.seed)


@lru_cache(maxsize=1)  # often, the same meters report in the next week too
def _in_drawing_order(meters: tuple[str, ...], seed: int) -> np.ndarray:
    return np.array(meters, object)[np.argsort(meter_seeds(meters, seed, "panel"), kind="stable")]


def unmetered_rows(lines: pd.DataFrame, registers: pd.DataFrame, week: date) -> pd.DataFrame:
    """`lines` are those of meters.csv for meters with no readings. A stated annual_kwh beats register reads."""
    lines = lines[lines["role"] == "consumer"].set_index("meter_id")
    is_known = registers["week"].between(pd.Timestamp(shift(week, 1 - REGISTER_WEEKS)), pd.Timestamp(week))
    reads = registers[is_known & registers["meter_id"].isin(lines.index[lines["annual_kwh"].isna()])]
    read = _from_registers(reads).reindex(lines.index)
    rows = lines.assign(
        week=pd.Timestamp(week),
        annual_kwh=lines["annual_kwh"].fillna(read["annual_kwh"]),
        first_read_on=read["first_read_on"],
        last_read_on=read["last_read_on"],
    )
    return rows.dropna(subset="annual_kwh").reset_index()[UNMETERED_CUSTOMERS.column_names]


def _from_registers(reads: pd.DataFrame) -> pd.DataFrame:
    """Over the advances that reach into the year before each meter's last sound one."""
    advances = _sound_advances(reads.assign(read_at=reads["read_at"].dt.tz_localize(None)))
    age = advances.groupby("meter_id")["read_at"].transform("max") - advances["read_at"]
    advances = advances[age < pd.Timedelta(days=YEAR_DAYS - _FEWEST_DAYS)]
    sums = advances.groupby("meter_id").agg(
        kwh=("kwh", "sum"), days=("days", "sum"), first=("start", "min"), last=("read_at", "max")
    )
    sums = sums[sums["days"] >= _FEWEST_DAYS]
    return pd.DataFrame(
        {
            "annual_kwh": (YEAR_DAYS * sums["kwh"] / sums["days"]).round(1),
            "first_read_on": sums["first"].dt.floor("D"),
            "last_read_on": sums["last"].dt.floor("D"),
        }
    )


def _sound_advances(reads: pd.DataFrame) -> pd.DataFrame:
    """Each read with the `kwh` and `days` since the one at `start`.

    A read that is out of order with both its neighbours was mistyped, and is stepped over. An advance that still goes
    back or leaps is a new meter, a rollover, or a mistyped first or last read, and is left out.
    """
    reads = reads.sort_values(["meter_id", "read_at"])
    before, after = (reads.groupby("meter_id")["register_kwh"].shift(step) for step in (1, -1))
    reads = reads[~(before <= after) | reads["register_kwh"].between(before, after)]
    by_meter = reads.groupby("meter_id")
    advances = reads.assign(kwh=by_meter["register_kwh"].diff(), start=by_meter["read_at"].shift())
    advances = advances[advances["kwh"] >= 0]
    advances = advances.assign(days=(advances["read_at"] - advances["start"]) / np.timedelta64(1, "D"))
    rate = advances["kwh"] / advances["days"]
    busier = rate.groupby(advances["meter_id"]).transform("quantile", 0.75, interpolation="lower")
    return advances[rate <= np.maximum(_LEAP_TIMES * busier, _LEAP_LEAST_KWH_A_DAY)]
