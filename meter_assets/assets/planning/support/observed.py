"""What a week's readings say of each feeder's load."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.assets.planning.support.customers import as_customers, places_by_feeder
from meter_assets.assets.readings.roster import is_exporting
from meter_assets.assets.readings.support.load import hides_peaks, read_export, read_load
from meter_assets.assets.synthesis.support.findings import suspect_days
from meter_assets.engine.block import Block
from meter_assets.methods.planning.customers import Customers
from meter_assets.methods.planning.loading import Pool, Readings, draw_load, is_credible, unlisted_load
from meter_assets.methods.synthesis.generators import MOST_ESTIMATED
from meter_assets.methods.synthesis.lenders import Lenders


class Observed(NamedTuple):
    """One feeder's week. `supplied` is net kWh, NaN wherever no sound collector measured it."""

    feeder_id: str
    customers: Customers
    readings: Readings
    exported: np.ndarray
    supplied: np.ndarray

    def drawn(self, pool: Pool, draws: int) -> np.ndarray:
        """The customers' net kWh, (draws, intervals)."""
        if not len(self.customers.ids):
            return np.full((draws, len(self.supplied)), np.nan)
        everyone = np.ones((draws, len(self.customers.ids)), bool)
        return draw_load(self.customers, self.readings, pool, everyone) - self.exported

    def with_collector(self, drawn: np.ndarray) -> np.ndarray:
        """The collector's readings. In its gaps, the draws and what it otherwise records beyond them."""
        return np.where(np.isnan(self.supplied), drawn + unlisted_load(self.supplied, drawn), self.supplied)


def read_pool(block: Block, week: date, lenders: Lenders, suspects: pd.DataFrame) -> Pool:
    return Pool.of(lenders, read_readings(block, week, lenders.meters, suspects).measured)


def read_readings(block: Block, week: date, meters: np.ndarray, suspects: pd.DataFrame) -> Readings:
    """The readings of a meter that is likely dead or slowed count as unknown."""
    load = read_load(block, week, week, meters)
    grid = load.grid
    guessed_share = grid.daily_totals(1.0 * hides_peaks(block, week, load)) / np.diff(grid.day_offsets)
    load.kwh[suspect_days(suspects, grid, meters)[:, grid.day]] = np.nan
    return Readings(load.kwh, (guessed_share > MOST_ESTIMATED)[:, grid.day])


def observe(
    block: Block, week: date, feeders: list[str], customers: pd.DataFrame, suspects: pd.DataFrame, seed: int
) -> Iterator[Observed]:
    """Each of some feeders in turn. `customers` holds theirs."""
    customers = customers[customers["feeder_id"].isin(feeders)]
    everyone, places = as_customers(customers, seed), places_by_feeder(customers)
    readings, supplied = read_readings(block, week, everyone.ids, suspects), _supplied(block, week, feeders)
    exporters = np.flatnonzero(is_exporting(block, week, everyone.ids))
    exports = dict(zip(exporters, read_export(block, week, everyone.ids[exporters]), strict=True))
    size = readings.kwh.shape[1]
    for feeder in feeders:
        rows = places.get(feeder, np.empty(0, int))
        own = Readings(readings.kwh[rows], readings.is_guessed[rows])
        exported = sum((exports[row] for row in rows if row in exports), np.zeros(size))
        collector = supplied.get(feeder)
        if collector is None or not is_credible(collector, np.nansum(own.kwh, axis=0) - exported):
            collector = np.full(size, np.nan)
        yield Observed(feeder, everyone.take(rows), own, exported, collector)


def _supplied(block: Block, week: date, feeders: list[str]) -> dict[str, np.ndarray]:
    """Net kWh through each feeder's collectors, unless the balance finds them wrong."""
    roster = block.inputs.read("roster", week, columns=["meter_id", "role", "feeder_id"], meters="all")
    collectors = roster[(roster["role"] == "collector") & roster["feeder_id"].isin(feeders)]
    if collectors.empty:
        return {}
    balance = block.inputs.read("feeder_balance", week, columns=["feeder_id", "finding"], meters="all")
    collectors = collectors[
        ~collectors["feeder_id"].isin(balance["feeder_id"][balance["finding"] == "collector_error"])
    ]
    load = read_load(block, week, week, collectors["meter_id"].to_numpy(object))
    net = np.where(hides_peaks(block, week, load), np.nan, load.kwh) - read_export(block, week, load.meters)
    return {feeder: net[rows].sum(axis=0) for feeder, rows in places_by_feeder(collectors).items()}
