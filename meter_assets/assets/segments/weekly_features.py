"""Compute weekly_features, and read them back as arrays."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.assets.readings.roster import consumers_of, panel_of
from meter_assets.assets.readings.support.load import read_load
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import weeks_between
from meter_assets.engine.recent import Arrays
from meter_assets.methods.segments import features
from meter_assets.methods.segments.feature_names import FEATURES
from meter_assets.warehouse.tables.segments import WEEKLY_FEATURES

_WITNESSES = 50  # meters asked whether a week is over
_PEAKS = [FEATURES.index("weekday_max_kwh"), FEATURES.index("weekend_max_kwh")]


@weekly_asset(
    WEEKLY_FEATURES,
    needs=[Need("imputed_profiles")],
    settings=["segments.offset_kw", "segments.max_imputed_share"],
)
def weekly_features(block: Block) -> Iterator[TableRows]:
    """Farrugia's 32 features of each consumer's week: how much it used, when, and how regularly."""
    settings = block.settings.segments
    for week in block.weeks:
        load, consumers = read_load(block, week, week), consumers_of(block, week)
        values = features.weekly_features(load.grid.to_days(load.kwh), offset_kw=settings.offset_kw)
        is_whole = np.isfinite(values).all(axis=1)
        if _is_part_week(block, week, block.meters[is_whole]):
            consumers = consumers[is_whole[consumers]]
        imputed_share = load.estimated.mean(axis=1)
        status = np.select(
            [~is_whole, imputed_share > settings.max_imputed_share], ["incomplete_week", "too_much_estimated"], "ok"
        )
        values[status != "ok"] = np.nan
        columns = {"meter_id": block.meters, **dict(zip(FEATURES, values.T, strict=True))}
        columns |= {"imputed_share": imputed_share, "status": status}
        rows = {name: column[consumers] for name, column in columns.items()}
        yield "weekly_features", pd.DataFrame({"week": np.datetime64(week, "s"), **rows})


def feature_history(block: Block, first: date, last: date, meters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Features as (meters, weeks, 32), NaN where there are none, and which of those weeks were too much estimated."""
    weeks = [block.decoded("weekly_features", week, meters, _dense_features) for week in weeks_between(first, last)]
    values, is_estimated = (np.stack(arrays, axis=1) for arrays in zip(*weeks, strict=True))
    return values, is_estimated


def is_below_floor(block: Block, history: np.ndarray) -> np.ndarray:
    """Which meters have features, and never drew more than `segments.floor_kw` in them."""
    peak_kw = np.fmax.reduce(history[..., _PEAKS], axis=(1, 2)) * 60 / block.settings.interval_minutes
    return peak_kw <= block.settings.segments.floor_kw


def _is_part_week(block: Block, week: date, whole: np.ndarray) -> bool:
    """Whether the fleet's data starts or stops within the week. Every block asks the same meters."""
    witnesses = panel_of(block, week, _WITNESSES)
    if not len(witnesses) or not set(witnesses).isdisjoint(whole):
        return False
    return bool(np.isnan(read_load(block, week, week, witnesses).kwh).any(axis=1).all())


def _dense_features(block: Block, week: date, meters: np.ndarray) -> Arrays:
    values, is_estimated = np.full((len(meters), len(FEATURES)), np.nan), np.zeros(len(meters), bool)
    for batch, place in block.inputs.batches("weekly_features", week, [*FEATURES, "status"], meters):
        values[place] = np.stack([batch[name].to_numpy(zero_copy_only=False) for name in FEATURES], axis=1)
        status = batch["status"]
        is_estimated[place] = status.indices.to_numpy() == status.dictionary.index("too_much_estimated").as_py()
    return values, is_estimated
