"""Gather each feeder's readings over a window, from the meters that were on it at each moment."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.assets.readings.roster import read_roster
from meter_assets.assets.readings.support.load import FINE_MINUTES, Load, read_export, read_load, reading_steps
from meter_assets.engine.block import Block
from meter_assets.methods.clock import LONGEST_DAY_MINUTES
from meter_assets.methods.losses.balance.feeder import Feeder
from meter_assets.methods.summaries import DAY_MINUTES
from meter_assets.methods.synthesis.stand_ins import YEAR_DAYS
from meter_assets.weeks import shift, weeks_between

_RECENT_WEEKS = 4  # that tell at which steps a feeder is read
_FEW_HOURLY = 0.1  # of a feeder's meters. With more read hourly, all are summed to hours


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


class FeederReadings(NamedTuple):
    """Some weeks of every meter that a block's feeders have had, read once for all the block's weeks."""

    load: Load
    minutes: np.ndarray
    """(meters, weeks) The step at which each was read."""
    exported: dict[int, np.ndarray]

    @classmethod
    def read(cls, block: Block, first: date) -> "FeederReadings":
        weeks = weeks_between(first, block.weeks[-1])
        listed = block.inputs.read(
            "roster", block.weeks[0], weeks[-1], columns=["meter_id", "feeder_id", "is_exporting"]
        )
        lines = block.inputs.read("meter_history", meters="all")
        moved = lines["meter_id"][lines["feeder_id"].isin(listed["feeder_id"].dropna())].to_numpy(object)
        meters = np.union1d(block.meters, moved)
        exporters = np.union1d(listed["meter_id"][listed["is_exporting"]].to_numpy(object), moved)
        exports = np.hstack([read_export(block, week, exporters) for week in weeks]) if len(exporters) else ()
        load = read_load(block, first, weeks[-1], meters)
        minutes = np.zeros((len(meters), len(weeks)), int)
        for number, week in enumerate(weeks):
            if load.shared_out[:, load.grid.span(week)].any():
                minutes[:, number] = reading_steps(block, week, meters)
        return cls(load, minutes, dict(zip(np.searchsorted(meters, exporters), exports, strict=True)))


def read_feeders(block: Block, readings: FeederReadings, first: date, week: date) -> Iterator[ListedFeeder]:
    """The feeders on the block's roster for `week`, with their readings from the week `first`."""
    roster = read_roster(block, week).dropna(subset="feeder_id")
    if roster.empty:
        return
    load, grid, settings = readings.load, block.grid(first, week), block.settings.balance
    span, spells = load.grid.span(first, grid.n_days), _spells(block, roster, first, week)
    spells["place"] = np.searchsorted(load.meters, spells["meter_id"].to_numpy(object))
    minutes = readings.minutes[:, (first - load.grid.first_day).days // 7 :][:, : grid.n_days // 7]
    unmetered = block.inputs.read("unmetered_customers", week, columns=["feeder_id", "annual_kwh"], meters="all")
    unmetered_kw = unmetered.groupby("feeder_id")["annual_kwh"].sum() / (24 * YEAR_DAYS)
    hour = grid.slot * grid.minutes / 60
    is_peak = (hour - settings.peak_start_hour) % 24 < (settings.peak_end_hour - settings.peak_start_hour) % 24

    def members(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their places, when each was connected, and their export in all."""
        places, row = np.unique(rows["place"].to_numpy(), return_inverse=True)
        connected = np.zeros((len(places), grid.size), bool)
        for number, start, stop in zip(row, rows["first_day"], rows["stop_day"], strict=True):
            connected[number, grid.day_offsets[start] : grid.day_offsets[stop]] = True
        exporters = ((readings.exported.get(place), on) for place, on in zip(places, connected, strict=True))
        return places, connected, sum((kwh[span] * on for kwh, on in exporters if kwh is not None), np.zeros(grid.size))

    def is_estimated(places: np.ndarray, step: int) -> np.ndarray:
        """Shares of an actual reading are not, once they are summed to that reading's step or more."""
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
    lines = block.inputs.read("meter_history", meters="all")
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
