"""Balance each feeder's supply against its meters."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import reduce

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from meter_assets.assets.readings.roster import read_roster
from meter_assets.assets.readings.support.load import Load, read_load
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import shift, weeks_between
from meter_assets.engine.recent import Arrays
from meter_assets.methods.losses.balance.feeder import HONEST, Coefficients, Feeder, account
from meter_assets.methods.losses.balance.loss_aware import loss_aware
from meter_assets.methods.losses.balance.published import linear_regression
from meter_assets.settings import Settings
from meter_assets.settings.losses import BalanceSettings
from meter_assets.warehouse.tables.losses import BALANCE_COEFFICIENTS, FEEDER_BALANCE


def _needs(settings: Settings) -> list[Need]:
    return [Need(table, back=settings.balance.window_weeks - 1) for table in ("imputed_profiles", "raw_readings")]


@weekly_asset(BALANCE_COEFFICIENTS, FEEDER_BALANCE, needs=_needs, settings=["balance"], split="feeders")
def balance_coefficients(block: Block) -> Iterator[TableRows]:
    """Each feeder's supply regressed on its meters' readings: which meters read low or high, and by how much."""
    rosters = {week: read_roster(block, week).dropna(subset="feeder_id") for week in block.weeks}
    places = reduce(np.union1d, (roster["place"] for roster in rosters.values()))
    if not len(places):
        return

    block = replace(block, meters=block.meters[places], is_fleet=False)
    for week, roster in rosters.items():
        first = max(shift(week, 1 - block.settings.balance.window_weeks), block.first_week)
        roster = roster.assign(place=np.searchsorted(places, roster["place"]))
        # One thread: the matrices are small, and the answer must not depend on how a sum is shared out.
        with threadpool_limits(1):
            tables = _balance_week(block, roster, first, week)
        yield from tables


def _balance_week(block: Block, roster: pd.DataFrame, first: date, week: date) -> list[tuple[str, pd.DataFrame]]:
    load, settings = read_load(block, first, week), block.settings.balance
    exporters = roster["place"].to_numpy()[roster["is_exporting"].to_numpy(bool)]
    exports = [
        block.decoded("raw_readings", w, block.meters[exporters], _export)[0] for w in weeks_between(first, week)
    ]
    exported = dict(zip(exporters, np.hstack(exports), strict=True))
    meters, feeders = [], []
    for feeder_id, members in roster.groupby("feeder_id"):
        is_collector = (members["role"] == "collector").to_numpy()
        consumers, collectors = members["place"].to_numpy()[~is_collector], members["place"].to_numpy()[is_collector]
        feeder = _feeder(load, exported, consumers, collectors, settings)
        result = _solve(feeder, settings) if len(collectors) else Coefficients.unknown(feeder, "no_collector")
        meters.append({"meter_id": block.meters[consumers], "feeder_id": np.full(len(consumers), feeder_id, object)})
        meters[-1] |= _columns(result, first) | {"reported_kwh": feeder.last_week.sum(axis=1)}
        hours = np.isfinite(feeder.supplied[feeder.in_last_week]).sum() * load.grid.minutes / 60
        feeders.append(
            {"feeder_id": feeder_id, "consumers": len(consumers), "measured_hours": hours}
            | account(feeder, result)
            | {"status": result.feeder_status}
        )
    if not feeders:
        return []
    rows = pd.DataFrame({name: np.concatenate([part[name] for part in meters]) for name in meters[0]})
    tables = {"balance_coefficients": rows.sort_values("meter_id"), "feeder_balance": pd.DataFrame(feeders)}
    return [(name, table.assign(week=pd.Timestamp(week))) for name, table in tables.items()]


def _feeder(
    load: Load,
    exported: dict[int, np.ndarray],
    consumers: np.ndarray,
    collectors: np.ndarray,
    settings: BalanceSettings,
) -> Feeder:
    def export_of(places: np.ndarray) -> np.ndarray:
        return sum((exported[place] for place in places if place in exported), np.zeros(load.grid.size))

    supplied = np.where(load.estimated[collectors], np.nan, load.kwh[collectors]).sum(axis=0) - export_of(collectors)
    hour = load.grid.slot * load.grid.minutes / 60
    return Feeder(
        supplied=supplied if len(collectors) else supplied * np.nan,
        reported=load.kwh[consumers],
        estimated=load.estimated[consumers],
        exported=export_of(consumers),
        day=load.grid.day,
        hour=hour,
        is_peak=(hour - settings.peak_start_hour) % 24 < (settings.peak_end_hour - settings.peak_start_hour) % 24,
    )


def _solve(feeder: Feeder, settings: BalanceSettings) -> Coefficients:
    level = {"significance": settings.significance} if settings.significance else {}
    if settings.method == "loss_aware":
        return loss_aware(feeder, meter_tolerance=settings.meter_tolerance, min_effect=settings.min_effect, **level)
    return linear_regression(feeder, by_period=settings.method == "cvlr_etdm", **level)


def _columns(result: Coefficients, first: date) -> dict[str, np.ndarray]:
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
    }


def _export(block: Block, week: date, meters: np.ndarray) -> Arrays:
    """A week's export as (meters, intervals). A reading longer than an interval is spread evenly."""
    grid = block.grid(week, week)
    kwh = np.zeros((len(meters), grid.size))
    if len(meters):
        rows = block.inputs.read(
            "raw_readings",
            week,
            columns=["meter_id", "channel", "interval_start", "interval_minutes", "kwh"],
            meters=meters,
        )
        rows = rows[rows["channel"] == "export"]
        first = np.searchsorted(grid.starts, rows["interval_start"].to_numpy("datetime64[us]"), "right") - 1
        spans = np.maximum(rows["interval_minutes"].to_numpy() // grid.minutes, 1)
        interval = (first - np.cumsum(spans) + spans).repeat(spans) + np.arange(spans.sum())
        place = np.searchsorted(meters, rows["meter_id"].to_numpy(object)).repeat(spans)
        inside = interval < grid.size
        np.add.at(kwh, (place[inside], interval[inside]), (rows["kwh"].to_numpy() / spans).repeat(spans)[inside])
    return (kwh,)
