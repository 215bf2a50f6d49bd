"""The lenders that stand in for customers with no smart meter, and the sums of walks that make profiles."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from meter_assets.datasets.imputation.load import FINE_MINUTES
from meter_assets.datasets.synthesis.energy import Rhythm
from meter_assets.datasets.synthesis.generators import Flows
from meter_assets.datasets.synthesis.history import profile_id, profile_keys
from meter_assets.datasets.synthesis.lenders import NO_CLASS, Lenders, mean_season
from meter_assets.engine.asset import Need
from meter_assets.engine.block import Block, Meters
from meter_assets.methods.arrays import pick
from meter_assets.methods.seeds import LENDER_STREAM, meter_seeds, uniforms
from meter_assets.weeks import YEAR_DAYS

_SAMPLED = 400  # of the fleet, and of each class
_FEWEST_BILLS = 5  # of lenders, to tell how far a part of the year is from the whole
WHOLE_YEAR_DAYS = 330  # a history with this many dates has seen every season
_READINGS_AT_ONCE = 4_000_000


class Blend(NamedTuple):
    """A profile of the meter or building `name`: the sum of a walk of each source meter's model, times `scale`."""

    name: str
    copy_number: int
    sources: Sequence[str]
    scale: float = 1.0


def lending_needs() -> list[Need]:
    """What an asset reads to find a week's lenders, and those who borrow from them."""
    fits = ("synthesis_models", "synthesis_rhythm", "unmetered_buildings")
    return [Need(table) for table in (*fits, "unmetered_customers", "meters", "meter_history")]


@dataclass(frozen=True)
class Lending:
    """The `sample` of meters that may lend, and `models` by meter, with the sizes of those and maybe of others.

    `year_factor` turns sizes as measured into true years, so that they compare with others' bills. A history of one
    season can't tell that by itself, but the bills of metered customers can. With neither, `is_season_known` is False.
    """

    sample: pd.DataFrame
    models: pd.DataFrame
    rhythm: Rhythm
    year_factor: float = 1.0
    is_season_known: bool = True

    @classmethod
    def of(cls, sample: pd.DataFrame, models: pd.DataFrame, declared: pd.DataFrame, rhythm: Rhythm) -> "Lending":
        if rhythm.dates_seen >= WHOLE_YEAR_DAYS:
            return cls(sample, models, rhythm)
        both = pd.DataFrame({"billed": declared["annual_kwh"], "measured": models["annual_kwh"]})
        if len(both := both[(both > 0).all(axis=1)]) < _FEWEST_BILLS:
            return cls(sample, models, rhythm, is_season_known=False)
        return cls(sample, models, rhythm, float((both["billed"] / both["measured"]).median()))

    @classmethod
    def stored(cls, block: Block, week: date, fit: date, declared: pd.DataFrame, rhythm: Rhythm) -> "Lending":
        """A week's lenders, at the sizes that a fit stored."""
        sizes = block.read("synthesis_models", fit, columns=["meter_id", "annual_kwh", "measured_days"], meters="all")
        return cls.of(sample_lenders(block, [week], declared), sizes.set_index("meter_id"), declared, rhythm)

    @cached_property
    def lenders(self) -> Lenders:
        """Those of the sample that use energy, and were measured on at least half as many days as most."""
        rows = self.sample.join(self.models[["annual_kwh", "measured_days"]], how="inner")
        rows = rows[(rows["annual_kwh"] > 0) & (rows["measured_days"] > 0)]
        rows = rows[2 * rows["measured_days"] >= rows["measured_days"].median()]
        return Lenders(
            rows.index.to_numpy(object),
            rows["customer_class"].to_numpy(object),
            rows["annual_kwh"].to_numpy() * self.year_factor,
            rows["is_general"].to_numpy(bool),
        )

    def blends(self, customers: pd.DataFrame, seed: int, copies: int = 1) -> Iterator[Blend]:
        """For the rows of `read_unmetered`: a lender of the customer's class and size for each copy."""
        lenders, sizes = self.lenders, customers["annual_kwh"].to_numpy()
        if not len(lenders.meters):
            return
        chances = uniforms(meter_seeds(customers.index, seed, "lender"), LENDER_STREAM, 0, copies)
        classes, has_load = customers["customer_class"].to_numpy(object), np.ones(len(lenders.meters), bool)
        drawn = lenders.drawn(classes, sizes, chances, has_load)
        for customer, size, choices in zip(customers.index, sizes, drawn, strict=True):
            for copy, lender in enumerate(choices[:, 0], 1):
                yield Blend(customer, copy, [lenders.meters[lender]], size / lenders.annual_kwh[lender])


def sample_lenders(block: Block, weeks: Sequence[date], declared: pd.DataFrame) -> pd.DataFrame:
    """By meter, with its class: a seeded sample of the consumers that were read hourly or finer in any of the weeks,
    which `is_general`, and one of each class."""
    meters = np.unique(np.concatenate([_finely_read(block, week) for week in weeks]))
    ordered = meters[np.argsort(meter_seeds(meters, block.settings.seed, "panel"), kind="stable")]
    rows = declared[["customer_class"]].reindex(ordered).fillna(NO_CLASS)
    rows["is_general"] = np.arange(len(rows)) < _SAMPLED
    is_wanted = (rows["customer_class"] != NO_CLASS) & (rows.groupby("customer_class").cumcount() < _SAMPLED)
    return rows[rows["is_general"] | is_wanted].sort_index()


def _finely_read(block: Block, week: date) -> np.ndarray:
    rows = block.read("roster", week, columns=["meter_id", "role", "step_minutes"], meters="all")
    is_fine = (rows["step_minutes"] <= FINE_MINUTES).fillna(False)
    return rows["meter_id"][is_fine & (rows["role"] == "consumer")].to_numpy(object)


def read_unmetered(block: Block, week: date, rhythm: Rhythm, meters: Meters = "all") -> pd.DataFrame:
    """By meter, a week's customers with no smart meter. Reads that span part of a year allow for its season."""
    rows = block.read("unmetered_customers", week, meters=meters).set_index("meter_id")
    spans = rows[["first_read_on", "last_read_on"]].dropna()
    days = pd.DataFrame(spans.to_numpy("datetime64[D]").astype(int), spans.index, ["first", "stop"])
    days = days[(days["stop"] - days["first"] < YEAR_DAYS) & (rhythm.dates_seen >= WHOLE_YEAR_DAYS)]
    for (first, stop), alike in days.groupby(["first", "stop"]):
        rows.loc[alike.index, "annual_kwh"] /= mean_season(rhythm, first, stop)
    return rows.fillna({"customer_class": NO_CLASS})


class Walks(NamedTuple):
    """Some blends, with a row for each source `meter`. `key` fixes the random numbers of its walk."""

    profile_id: np.ndarray
    name: np.ndarray
    copy_number: np.ndarray
    meter: np.ndarray
    scale: np.ndarray
    key: np.ndarray

    @classmethod
    def of(cls, kind: str, blends: Iterable[Blend], seed: int) -> "Walks":
        """`kind` is "meter", "unmetered" or "building"."""
        rows = [
            (profile_id(kind, name, copy), name, copy, meter, scale, "" if kind == "meter" else f":{number}")
            for name, copy, sources, scale in blends
            for number, meter in enumerate(sources)
        ]
        ids, names, copies, meters, scales, suffixes = np.array(rows, object).reshape(-1, 6).T
        return cls(ids, names, copies.astype(int), meters, scales.astype(float), profile_keys(ids + suffixes, seed))

    def profiles(
        self, walk: Callable[["Walks"], Flows], readings: int, *, with_export: bool = False
    ) -> Iterator[tuple["Walks", np.ndarray]]:
        """A few profiles at a time: a row for each, and their import and then any export as (1 or 2, profiles, days,
        slots). Only a meter's own profile has export: a lender's panels are not its borrower's."""

        def stacked(rows: np.ndarray) -> np.ndarray:
            flows = walk(pick(self, rows))
            return np.stack(flows, axis=1) if with_export else flows.imported[:, None]

        for rows, flows in sum_walks(self.profile_id, self.scale, stacked, readings):
            yield pick(self, rows), flows.swapaxes(0, 1)


def sum_walks(
    owners: np.ndarray, scales: np.ndarray, walk: Callable[[np.ndarray], np.ndarray], readings: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Scale and add up each run of walks that has one owner. Yields, for a few owners at a time, the last row of each
    and their sums. `walk` turns row numbers into kWh shaped (rows, ...), with `readings` values in a row."""
    is_last = np.append(owners[1:] != owners[:-1], True)
    at_once, carried = max(1, _READINGS_AT_ONCE // readings), 0.0
    for start in range(0, len(owners), at_once):
        rows = np.arange(start, min(start + at_once, len(owners)))
        days, ends = walk(rows), is_last[rows]
        weights = csr_array((scales[rows], (ends.cumsum() - ends, rows - start)))
        sums = (weights @ days.reshape(len(rows), -1)).reshape(-1, *days.shape[1:])
        # An owner may have more walks than fit in memory at once.
        sums[0] += carried
        carried = 0.0 if ends[-1] else sums[-1]
        if ends.any():
            yield rows[ends], sums[: ends.sum()]
