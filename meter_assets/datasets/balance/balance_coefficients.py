"""Balance each feeder's supply against its meters."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.datasets.balance.daily import balance_days, with_days
from meter_assets.datasets.balance.feeder import HONEST, Coefficients, Feeder, Limits, account
from meter_assets.datasets.balance.loss_aware import SWING_WEEKS, loss_aware
from meter_assets.datasets.balance.tables import BALANCE_COEFFICIENTS, FEEDER_BALANCE, FEEDER_GAPS
from meter_assets.datasets.balance.yip import linear_regression, published_window
from meter_assets.datasets.imputation.load import FINE_MINUTES, Load, read_export, read_load, reading_steps
from meter_assets.datasets.readings.roster import read_roster
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.methods.clock import LONGEST_DAY_MINUTES
from meter_assets.methods.kernels import one_blas_thread
from meter_assets.methods.summaries import DAY_MINUTES
from meter_assets.settings import Settings
from meter_assets.settings.datasets import BalanceSettings
from meter_assets.warehouse.table import all_tables
from meter_assets.weeks import YEAR_DAYS, shift, weeks_between

_CARRIED = ("balance_coefficients", "feeder_balance")
_RECENT_WEEKS = 4  # that tell at which steps a feeder is read
_FEW_HOURLY = 0.1  # of a feeder's meters. With more read hourly, all are summed to hours


def _needs(settings: Settings) -> list[Need]:
    tables = ("imputed_profiles", "export_profiles", "reporting_meters")
    readings = (Need(table, back=_weeks_read(settings.balance) - 1) for table in tables)
    before = (Need(table, back=1, ahead=-1) for table in _CARRIED)
    return [*readings, *before, *map(Need, ("meters", "meter_history", "unmetered_customers"))]


def _weeks_read(settings: BalanceSettings) -> int:
    return max(settings.window_weeks or SWING_WEEKS, settings.history_weeks)


def _has_moved(block: Block, meters: np.ndarray) -> bool:
    """Its earlier readings are then another feeder's."""
    return len(block.read("meter_history", meters=meters)) > 0


@weekly_asset(
    BALANCE_COEFFICIENTS,
    FEEDER_BALANCE,
    FEEDER_GAPS,
    needs=_needs,
    settings=["balance"],
    version=8,
    split="feeders",
    reaches_others=_has_moved,
)
def balance_coefficients(block: Block) -> Iterator[TableRows]:
    """Each feeder's supply regressed on its meters' readings: which meters read low or high, and by how much, and
    whether the collector is wrong or a load has no meter."""
    roster = block.read("roster", block.weeks[0], block.weeks[-1], columns=["meter_id", "feeder_id", "is_exporting"])
    if (roster := roster.dropna(subset="feeder_id")).empty:
        return
    block = replace(block, meters=np.unique(roster["meter_id"].to_numpy(object)), is_fleet=False)
    readings = None
    before = {table: block.read(table, shift(block.weeks[0], -1)) for table in _CARRIED}
    for week in block.weeks:
        listed = read_roster(block, week).dropna(subset="feeder_id")
        is_carried = listed["feeder_id"].isin(_in_a_part_week(block, week, listed, before["feeder_balance"]))
        made = [_carried(listed[is_carried], before)] if is_carried.any() else []
        if len(judged := listed[~is_carried]):
            needed = roster[roster["feeder_id"].isin(judged["feeder_id"])] if week == block.weeks[-1] else roster
            readings = readings or FeederReadings.read(block, needed, _first_week(block, week))
            # One thread: the matrices are small, and the answer must not depend on how a sum is shared out.
            with one_blas_thread():
                made.append(_balance_week(block, readings, week, judged))
        for table in (*_CARRIED, "feeder_gaps"):
            if rows := [tables[table] for tables in made if len(tables.get(table, ()))]:
                before[table] = pd.concat(rows).assign(week=pd.Timestamp(week))
                yield table, before[table].sort_values(all_tables()[table].key[0])
            elif table in before:
                before[table] = before[table][:0]


def _in_a_part_week(block: Block, week: date, listed: pd.DataFrame, before: pd.DataFrame) -> pd.Index:
    """The feeders whose readings mostly stop before the week's Sunday, and that were judged on the week before.

    Fitting twelve weeks again for one more day would show nothing new, and make the list of leads churn.
    """
    last_days = block.array("reporting_meters", "last_read_on", week)[listed["place"], 0]
    ends = pd.Series(last_days, listed["feeder_id"]).groupby(level=0).median()
    judged = before["feeder_id"][(before["status"] == "ok") & (before["judged_week"] == before["week"])]
    return ends.index[ends < np.datetime64(week, "D").astype(int) + 6].intersection(judged)


def _carried(listed: pd.DataFrame, before: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The verdicts and findings of the week before, without its energies. A meter new to its feeder has none."""
    consumers = listed.loc[listed["role"] == "consumer", ["meter_id", "feeder_id"]]
    meters = consumers.merge(before["balance_coefficients"], how="left")
    feeders = before["feeder_balance"][before["feeder_balance"]["feeder_id"].isin(listed["feeder_id"])]
    counts = feeders["feeder_id"].map(consumers["feeder_id"].value_counts()).fillna(0)
    tables = {
        "balance_coefficients": meters.fillna({"verdict": "undetermined", "status": "too_little_data"}),
        "feeder_balance": feeders.assign(consumers=counts, measured_hours=np.nan, unexplained_share=np.nan),
    }
    return {name: rows.assign(**dict.fromkeys(rows.filter(like="_kwh"), np.nan)) for name, rows in tables.items()}


def _first_week(block: Block, week: date) -> date:
    return max(shift(week, 1 - _weeks_read(block.settings.balance)), block.first_week)


class FeederReadings(NamedTuple):
    """Some weeks of every meter that some feeders have had, read once for all a block's weeks."""

    load: Load
    minutes: np.ndarray
    """(meters, weeks) The step at which each was read."""
    exported: dict[int, np.ndarray]

    @classmethod
    def read(cls, block: Block, listed: pd.DataFrame, first: date) -> "FeederReadings":
        weeks = weeks_between(first, block.weeks[-1])
        lines = block.read("meter_history", meters="all")
        moved = lines["meter_id"][lines["feeder_id"].isin(listed["feeder_id"])].to_numpy(object)
        meters = np.union1d(listed["meter_id"].to_numpy(object), moved)
        exporters = np.union1d(listed["meter_id"][listed["is_exporting"]].to_numpy(object), moved)
        exports = np.hstack([read_export(block, week, exporters) for week in weeks]) if len(exporters) else ()
        load = read_load(block, first, weeks[-1], meters)
        minutes = np.zeros((len(meters), len(weeks)), int)
        for number, week in enumerate(weeks):
            if load.shared_out[:, load.grid.span(week)].any():
                minutes[:, number] = reading_steps(block, week, meters)
        return cls(load, minutes, dict(zip(np.searchsorted(meters, exporters), exports, strict=True)))


def _balance_week(block: Block, readings: FeederReadings, week: date, roster: pd.DataFrame) -> dict[str, pd.DataFrame]:
    first, meters, feeders, gaps = _first_week(block, week), [], [], []
    for listed in read_feeders(block, readings, first, week, roster):
        feeder_id, consumers, is_current = listed.feeder_id, listed.consumers, listed.is_current
        feeder, result = _solve(listed, block.settings.balance)
        columns = {"meter_id": consumers, "feeder_id": np.full(len(consumers), feeder_id, object)}
        columns |= _meter_columns(result, first) | {"reported_kwh": feeder.last_week.sum(axis=1)}
        meters.append({name: values[is_current] for name, values in columns.items()})
        feeders.append({"feeder_id": feeder_id, "consumers": is_current.sum()} | _feeder_columns(feeder, result, first))
        if np.isfinite(gap := result.gap[feeder.in_last_week]).any():
            parts = feeder.minutes // block.settings.interval_minutes
            on_grid = np.resize(gap.repeat(parts) / parts, block.grid(week, week).size)
            gaps.append({"feeder_id": feeder_id, "gap_kwh": on_grid.astype(np.float32)})
    if not feeders:
        return {}
    rows = pd.DataFrame({name: np.concatenate([part[name] for part in meters]) for name in meters[0]})
    return {
        "balance_coefficients": rows.assign(judged_week=pd.Timestamp(week)),
        "feeder_balance": pd.DataFrame(feeders)
        .astype({"finding": "str", "reason": "str"})
        .assign(judged_week=pd.Timestamp(week)),
        "feeder_gaps": pd.DataFrame(gaps),
    }


def _feeder_columns(feeder: Feeder, result: Coefficients, first: date) -> dict[str, object]:
    finding, reason, day, kw, hours = result.trouble or (None, None, None, np.nan, (np.nan, np.nan))
    return account(feeder, result) | {
        "measured_hours": np.isfinite(feeder.supplied[feeder.in_last_week]).sum() * feeder.minutes / 60,
        "status": result.feeder_status,
        "collector_gain": result.gain,
        "finding": finding,
        "reason": reason,
        "since_day": np.datetime64("NaT" if day is None else first + timedelta(days=int(day)), "s"),
        "size_kw": kw,
        "from_hour": hours[0],
        "to_hour": hours[1],
    }


class ListedFeeder(NamedTuple):
    feeder_id: str
    feeder: Feeder
    """At the site's step, or by the hour if that is how it is read."""
    days: Feeder | None
    """By the day, if any of its meters is read at longer steps than an hour."""
    consumers: np.ndarray
    """The id of each of the feeder's rows."""
    is_current: np.ndarray
    """False for one that has since moved away."""
    has_collector: bool


def _solve(listed: ListedFeeder, settings: BalanceSettings) -> tuple[Feeder, Coefficients]:
    """The feeder at the step at which it could be balanced, and the result."""
    feeder, level = listed.feeder, {"significance": settings.significance} if settings.significance else {}
    if not listed.has_collector:
        return feeder, Coefficients(feeder, "no_collector")
    if settings.method != "loss_aware":
        window = published_window(feeder, settings.window_weeks)
        return window, linear_regression(window, by_period=settings.method == "cvlr_etdm", **level)
    limits = Limits(meter_tolerance=settings.meter_tolerance, min_effect=settings.min_effect, **level)
    by_intervals = partial(loss_aware, feeder, limits, settings.window_weeks or SWING_WEEKS)
    if listed.days is None:
        return feeder, by_intervals()
    by_day = balance_days(listed.days, limits)
    if feeder.measured[:, feeder.in_last_week].any() and (result := by_intervals()).feeder_status == "ok":
        return feeder, with_days(result, by_day)
    return listed.days, by_day


def _meter_columns(result: Coefficients, first: date) -> dict[str, np.ndarray]:
    beta = np.where(np.isnan(result.difference_error), np.nan, result.value[:, 1] - result.value[:, 0])
    columns: dict[str, np.ndarray] = {}
    for name, value, error, p_value in (
        ("off_peak", result.value[:, 0], result.error[:, 0], result.p_value[:, 0]),
        ("on_peak", result.value[:, 1], result.error[:, 1], result.p_value[:, 1]),
        ("beta", beta, result.difference_error, result.difference_p_value),
    ):
        columns |= {name: value, f"{name}_error": error, f"{name}_t": value / error, f"{name}_p": p_value}
    since = np.datetime64(first, "D") + result.since_day // 7 * 7
    return columns | {
        "verdict": result.verdict,
        "period": result.period,
        "scenario": result.case,
        "since_week": np.where(result.since_day > 0, since, np.datetime64("NaT", "D")),
        "unbilled_kwh": np.where(result.verdict == HONEST, 0, result.unbilled[:, 0]),
        "unbilled_low_kwh": result.unbilled[:, 1],
        "unbilled_high_kwh": result.unbilled[:, 2],
        "status": result.status,
        "pattern": result.pattern,
        "from_hour": result.hours[:, 0],
        "to_hour": result.hours[:, 1],
        "clock_minutes": result.clock_minutes,
        "unbilled_kw": result.unbilled_kw[:, 0],
        "unbilled_kw_error": result.unbilled_kw[:, 1],
        "gap_chance": result.gap_chance.round(4),
        "gap_ratio": result.gap_ratio.astype(np.float32).astype(float),
    }


def read_feeders(
    block: Block, readings: FeederReadings, first: date, week: date, roster: pd.DataFrame
) -> Iterator[ListedFeeder]:
    """The feeders of some rows of the roster for `week`, with their readings from the week `first`."""
    load, grid, settings = readings.load, block.grid(first, week), block.settings.balance
    span, spells = load.grid.span(first, grid.n_days), _spells(block, roster, first, week)
    spells["place"] = np.searchsorted(load.meters, spells["meter_id"].to_numpy(object))
    minutes = readings.minutes[:, (first - load.grid.first_day).days // 7 :][:, : grid.n_days // 7]
    unmetered = block.read("unmetered_customers", week, columns=["feeder_id", "annual_kwh"], meters="all")
    unmetered_kw = unmetered.groupby("feeder_id")["annual_kwh"].sum() / (24 * YEAR_DAYS)
    hour = grid.slot * grid.minutes / 60
    is_peak = (hour - settings.peak_start_hour) % 24 < (settings.peak_end_hour - settings.peak_start_hour) % 24

    def members(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some meters' places in the load, when each was connected, and their export in all."""
        places, row = np.unique(rows["place"].to_numpy(), return_inverse=True)
        connected = np.zeros((len(places), grid.size), bool)
        for number, start, stop in zip(row, rows["first_day"], rows["stop_day"], strict=True):
            connected[number, grid.day_offsets[start] : grid.day_offsets[stop]] = True
        exporters = ((readings.exported.get(place), on) for place, on in zip(places, connected, strict=True))
        return places, connected, sum((kwh[span] * on for kwh, on in exporters if kwh is not None), np.zeros(grid.size))

    def is_estimated(places: np.ndarray, step: int) -> np.ndarray:
        """Which readings are estimates. Shares of an actual reading are not, once summed to its step or more."""
        if step == grid.minutes:
            return load.estimated[places, span]
        is_whole = (minutes[places] <= (LONGEST_DAY_MINUTES if step == DAY_MINUTES else step))[:, grid.day // 7]
        return load.estimated[places, span] & ~(load.shared_out[places, span] & is_whole)

    def feeder_at(step: int, rows: pd.DataFrame) -> Feeder:
        collectors, is_installed, sent_back = members(rows[rows["role"] == "collector"])
        consumers, connected, export = members(rows[rows["role"] != "collector"])
        measured = np.where(is_estimated(collectors, step), np.nan, load.kwh[collectors, span])
        supplied = np.where(is_installed, measured, 0).sum(axis=0) - sent_back
        feeder = Feeder(
            supplied=np.where(is_installed.any(axis=0), supplied, np.nan),
            reported=np.where(connected, load.kwh[consumers, span], 0),
            estimated=is_estimated(consumers, step) & connected,
            exported=export,
            day=grid.day,
            hour=hour,
            is_peak=is_peak,
            minutes=grid.minutes,
            connected=connected,
            unmetered_kw=unmetered_kw.get(rows["feeder_id"].iloc[0], 0.0),
        )
        return feeder if step == grid.minutes else feeder.summed(step)

    for feeder_id, rows in spells.groupby("feeder_id"):
        is_collector, places = (rows["role"] == "collector").to_numpy(), rows["place"].to_numpy()
        steps = minutes[places, -_RECENT_WEEKS:].max(axis=1)
        is_hourly = (steps > grid.minutes) & (steps <= FINE_MINUTES)
        by_hour = is_hourly[is_collector].any() or is_hourly.mean() > _FEW_HOURLY
        days = feeder_at(DAY_MINUTES, rows) if (steps > FINE_MINUTES).any() and is_collector.any() else None
        consumers = np.unique(places[~is_collector])
        is_current = np.isin(consumers, places[rows["is_current"].to_numpy() & ~is_collector])
        feeder = feeder_at(FINE_MINUTES if by_hour else grid.minutes, rows)
        yield ListedFeeder(str(feeder_id), feeder, days, load.meters[consumers], is_current, is_collector.any())


def _spells(block: Block, roster: pd.DataFrame, first: date, week: date) -> pd.DataFrame:
    """Each meter's runs of days on the roster's feeders, as days of the window."""
    n_days, columns = (shift(week, 1) - first).days, ["meter_id", "feeder_id", "role"]
    lines = block.read("meter_history", meters="all")
    undated = roster.loc[~roster["meter_id"].isin(lines["meter_id"]), columns]
    undated = undated.assign(first_day=0, stop_day=n_days, is_current=True)
    if lines.empty:
        return undated
    first_day, stop_day = ((lines[name] - pd.Timestamp(first)).dt.days for name in ("valid_from", "valid_until"))
    dated = lines[columns].assign(
        first_day=first_day.clip(0, n_days), stop_day=stop_day.fillna(n_days).clip(0, n_days).astype(int)
    )
    dated = dated[(dated["first_day"] < dated["stop_day"]) & dated["feeder_id"].isin(roster["feeder_id"])]
    is_last, is_listed = dated["stop_day"] == n_days, dated["meter_id"].isin(roster["meter_id"])
    return pd.concat([undated, dated.assign(is_current=is_last)[is_listed | ~is_last]], ignore_index=True)
