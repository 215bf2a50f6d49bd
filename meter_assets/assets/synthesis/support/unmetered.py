"""Work out which meters' models stand in for each unmetered building, and sum their walks."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.assets.synthesis.support.history import load_history, profile_id, profile_keys
from meter_assets.engine.block import Block
from meter_assets.methods.seeds import meter_seeds, stable_seed
from meter_assets.methods.synthesis.attributes import encode_attributes, meters_needed
from meter_assets.methods.synthesis.calendar import Calendar
from meter_assets.methods.synthesis.haben import haben_features, period_means
from meter_assets.warehouse.tables.synthesis import UNMETERED_BUILDINGS

_MOST_BUILDINGS, _MOST_METERS = 500, 2000  # to learn from
_MOST_WALKS = 200  # summed for one building; a larger one is scaled up
_READINGS_AT_ONCE = 8_000_000


class Blend(NamedTuple):
    """A building's profile: the sum of a walk of each source meter's model, times `scale`."""

    building_id: str
    copy_number: int
    sources: list[str]
    scale: float

    @property
    def profile_id(self) -> str:
        return profile_id("building", self.building_id, self.copy_number)


@dataclass(frozen=True)
class StandIns:
    """The unmetered buildings' estimates, and the meters that may stand in for them.

    estimates: by building_id, its consumption_class (NaN for any), profiles and daily_kwh.
    pool: by meter_id, its consumption_class and daily_kwh.
    """

    estimates: pd.DataFrame
    status: str
    seed: int = 0
    is_scaled: bool = True
    pool: pd.DataFrame = field(default_factory=pd.DataFrame)
    figures: dict[str, float] = field(default_factory=dict)

    def blends(self, copies: int = 1) -> Iterator[Blend]:
        if self.pool.empty:
            return
        ids, energy = self.pool.index.to_numpy(object), self.pool["daily_kwh"].to_numpy()
        classes = self.pool["consumption_class"].to_numpy()
        for building, label, profiles, daily_kwh in self.estimates.itertuples():
            options = np.flatnonzero(np.isnan(label) | (classes == label))
            for copy in range(1, copies + 1):
                count = min(profiles, _MOST_WALKS)
                drawn = np.random.default_rng(stable_seed(self.seed, building, copy)).choice(options, count)
                scale = daily_kwh / energy[drawn].sum() if self.is_scaled else profiles / count
                yield Blend(building, copy, ids[drawn].tolist(), scale)

    def rows(self) -> pd.DataFrame:
        """The rows of unmetered_buildings, less the week."""
        rows = self.estimates.rename_axis("building_id").reset_index().assign(status=self.status)
        if blends := list(self.blends()):
            rows["source_meters"] = [json.dumps(blend.sources, ensure_ascii=False) for blend in blends]
            rows["scale"] = [blend.scale for blend in blends]
        return rows.reindex(columns=UNMETERED_BUILDINGS.column_names[1:]).astype({"source_meters": "str"})


def read_blends(block: Block, week: date) -> list[Blend]:
    rows = block.inputs.read("unmetered_buildings", week, columns=["building_id", "source_meters", "scale"]).dropna()
    return [Blend(building, 1, json.loads(sources), scale) for building, sources, scale in rows.itertuples(index=False)]


def find_stand_ins(block: Block, first: date, last: date, calendar: Calendar, seed: int) -> StandIns:
    """Learn from the metered buildings' load between two weeks. A meter named like a building counts as its meter."""
    attributes = block.inputs.read("buildings").pivot(index="building_id", columns="attribute", values="value")
    if attributes.empty:
        return StandIns(pd.DataFrame(), "no_metered_buildings")
    roster = block.inputs.read("roster", last, meters="all").query("role == 'consumer'")
    building_of = roster["building_id"].fillna(roster["meter_id"]).set_axis(roster["meter_id"])
    building_of = building_of[building_of.isin(attributes.index)]
    is_unmetered = ~attributes.index.isin(building_of)
    pool, periods = _sample_load(block, first, last, building_of)
    if pool.empty:
        return StandIns(pd.DataFrame(index=attributes.index[is_unmetered]), "no_metered_buildings")
    return _learn(block, attributes, is_unmetered, pool, periods, calendar, seed)


def sum_walks(
    blends: Sequence[Blend], walk: Callable[[list[str], np.ndarray], np.ndarray], seed: int, readings: int
) -> Iterator[tuple[Sequence[Blend], np.ndarray]]:
    """Buildings' load a few at a time. `walk(meters, keys)` gives days of `readings` values for each meter."""
    limit, start = max(1, _READINGS_AT_ONCE // readings), 0
    while start < len(blends):
        sizes = np.array([len(blend.sources) for blend in blends[start : start + limit]])
        batch = blends[start : start + max(1, int((sizes.cumsum() <= limit).sum()))]
        meters = [meter for blend in batch for meter in blend.sources]
        keys = profile_keys((f"{r.profile_id}:{n}" for r in batch for n in range(len(r.sources))), seed)
        owners = np.repeat(np.arange(len(batch)), sizes[: len(batch)])
        totals: dict[int, np.ndarray] = {}
        for at in range(0, len(meters), limit):
            for owner, days in zip(owners[at:], walk(meters[at : at + limit], keys[at : at + limit]), strict=False):
                totals[owner] = totals.get(owner, 0) + days
        yield batch, np.stack([totals[owner] * blend.scale for owner, blend in enumerate(batch)])
        start += len(batch)


def _sample_load(block: Block, first: date, last: date, building_of: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """A seeded sample of buildings' meters that use energy: each one's building and daily kWh, and its period means."""
    sizes = building_of.value_counts().sort_index()
    sizes = sizes.iloc[np.argsort(meter_seeds(sizes.index, block.settings.seed, "buildings"))][:_MOST_BUILDINGS]
    chosen = sizes.index[sizes.cumsum() - sizes < _MOST_METERS]
    meters = building_of.index[building_of.isin(chosen)].to_numpy(object)
    size = max(1, _READINGS_AT_ONCE // block.grid(first, last).size)
    frames, periods = [], []
    for start in range(0, len(meters), size):
        ids, days, is_usable = load_history(block, first, last, meters[start : start + size]).modelled()
        # A meter's missing days take its mean day, so that one gap doesn't blank a whole block of flats.
        mean_day = np.where(is_usable[..., None], days, 0).sum(axis=1) / is_usable.sum(axis=1)[:, None]
        is_live = mean_day.sum(axis=1) > 0
        frames.append(pd.DataFrame({"meter_id": ids, "daily_kwh": mean_day.sum(axis=1)})[is_live])
        periods.append(period_means(np.where(is_usable[..., None], days, mean_day[:, None]))[is_live])
    if not frames:
        return pd.DataFrame(), np.empty(0)
    pool = pd.concat(frames).set_index("meter_id")
    return pool.assign(building_id=building_of.reindex(pool.index).to_numpy()), np.concatenate(periods)


def _learn(
    block: Block,
    attributes: pd.DataFrame,
    is_unmetered: np.ndarray,
    pool: pd.DataFrame,
    periods: np.ndarray,
    calendar: Calendar,
    seed: int,
) -> StandIns:
    from meter_assets.methods.synthesis import buildings

    owner, names = pd.factorize(pool["building_id"], sort=True)
    summed = np.zeros((len(names), *periods.shape[1:]))
    np.add.at(summed, owner, periods)
    daily_kwh = np.bincount(owner, pool["daily_kwh"])
    features = haben_features(summed, daily_kwh * block.settings.interval_minutes / 1440, calendar)
    everyone = buildings.Buildings(encode_attributes(attributes), meters_needed(attributes))
    known = everyone.take(attributes.index.get_indexer(names))
    metered = buildings.Metered(known, features, daily_kwh, np.bincount(owner))
    evidence = buildings.assess(metered, seed=block.settings.seed)

    as_published, estimates = block.settings.synthesis.method == "toffanin", pd.DataFrame()
    if is_unmetered.any():
        unknown = everyone.take(is_unmetered)
        found = buildings.estimate(metered, evidence, unknown, as_published=as_published, seed=block.settings.seed)
        classes = np.where(found.classes == buildings.ANY_CLASS, np.nan, found.classes)
        columns = {"consumption_class": classes, "profiles": found.profiles, "daily_kwh": found.daily_kwh}
        estimates = pd.DataFrame(columns, attributes.index[is_unmetered])
    status = {
        (True, True): "ok",
        (True, False): "attributes_tell_only_class",
        (False, True): "attributes_tell_only_energy",
        (False, False): "attributes_tell_nothing",
    }[evidence.tells_class, evidence.tells_energy]
    if len(names) < buildings.FEWEST_BUILDINGS:
        status = "too_few_metered_buildings"
    pool = pool.assign(consumption_class=evidence.classes[owner])
    return StandIns(estimates, status, seed, not as_published, pool, evidence.figures)
