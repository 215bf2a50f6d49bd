"""Compute weekly_features, and read them back as arrays."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.datasets.imputation.load import FINE_MINUTES, is_guessed, read_load, reading_steps
from meter_assets.datasets.readings.roster import consumers_of, panel_of
from meter_assets.datasets.segments import features
from meter_assets.datasets.segments.tables import FEATURES, TOTALS_FEATURES, WEEKLY_FEATURES
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block

_WITNESSES = 50  # meters asked whether a week is over
_PEAKS = [FEATURES.index("weekday_max_kwh"), FEATURES.index("weekend_max_kwh")]
_FROM_TOTALS = np.isin(FEATURES, ["weekday_sum_kwh", "weekend_sum_kwh", "weekend_to_weekday_sum"])


class FeatureHistory(NamedTuple):
    """Some meters' weeks, as (meters, weeks, features). A week is NaN in at least one of the two kinds."""

    of_intervals: np.ndarray
    of_totals: np.ndarray
    is_estimated: np.ndarray
    """(meters, weeks) Too much of it was estimated."""

    def of(self, is_daily: bool) -> np.ndarray:
        return self.of_totals if is_daily else self.of_intervals

    @property
    def is_daily(self) -> np.ndarray:
        """(meters,) Its latest week with features was read as daily totals."""
        numbers = np.arange(1, self.is_estimated.shape[1] + 1)
        daily, other = ((np.isfinite(self.of(kind)[..., 0]) * numbers).max(axis=1) for kind in (True, False))
        return daily > other


@weekly_asset(
    WEEKLY_FEATURES,
    needs=[Need("imputed_profiles")],
    settings=["segments.offset_kw", "segments.max_imputed_share"],
)
def weekly_features(block: Block) -> Iterator[TableRows]:
    """Farrugia's 32 features of each consumer's week: how much it used, when, and how regularly. Three more need only
    daily totals."""
    settings = block.settings.segments
    for week in block.weeks:
        load, consumers = read_load(block, week, week), consumers_of(block, week)
        days, minutes = load.grid.to_days(load.kwh), reading_steps(block, week, block.meters)
        values = features.weekly_features(days, offset_kw=settings.offset_kw, weekend=block.weekend)
        is_whole = np.isfinite(values).all(axis=1)
        if _is_part_week(block, week, block.meters[is_whole]):
            consumers = consumers[is_whole[consumers]]
        reasons = {
            "incomplete_week": ~is_whole,
            "too_much_estimated": is_guessed(load, minutes).mean(axis=1) > settings.max_imputed_share,
            "daily_totals": minutes > FINE_MINUTES,  # longer readings hide the hours that the 32 features are about
        }
        status = np.select(list(reasons.values()), list(reasons), "ok")
        of_totals = features.features_of_totals(days.sum(axis=-1), block.weekend)
        is_unusable = reasons["incomplete_week"] | reasons["too_much_estimated"]
        values[is_unusable], of_totals[is_unusable] = np.nan, np.nan
        values[np.ix_(reasons["daily_totals"], ~_FROM_TOTALS)] = np.nan
        columns = dict(zip((*FEATURES, *TOTALS_FEATURES), (*values.T, *of_totals.T), strict=True))
        columns |= {"meter_id": block.meters, "imputed_share": load.estimated.mean(axis=1), "status": status}
        rows = {name: column[consumers] for name, column in columns.items()}
        yield "weekly_features", pd.DataFrame({"week": np.datetime64(week, "s"), **rows})


def feature_history(block: Block, first: date, last: date, meters: np.ndarray) -> FeatureHistory:
    values = block.array("weekly_features", (*FEATURES, *TOTALS_FEATURES), first, last, meters=meters)
    has_status = partial(block.has_word, "weekly_features", "status", first=first, last=last, meters=meters)
    of_intervals, of_totals = np.split(values, [len(FEATURES)], axis=-1)
    of_intervals[has_status("daily_totals")], of_totals[~has_status("daily_totals")] = np.nan, np.nan
    return FeatureHistory(of_intervals, of_totals, has_status("too_much_estimated"))


def is_below_floor(block: Block, history: FeatureHistory) -> np.ndarray:
    """Which meters have features, and never drew more than `segments.floor_kw` in them, as far as can be seen."""
    peak_kw = np.fmax.reduce(history.of_intervals[..., _PEAKS], axis=(1, 2)) * 60 / block.settings.interval_minutes
    mean_kw = np.fmax.reduce(features.daily_kwh_of(history.of_totals), axis=1) / 24
    return np.fmax(peak_kw, mean_kw) <= block.settings.segments.floor_kw


def _is_part_week(block: Block, week: date, whole: np.ndarray) -> bool:
    """Whether the fleet's data starts or stops within the week. Every block asks the same meters."""
    witnesses = panel_of(block, week, _WITNESSES)
    if not len(witnesses) or not set(witnesses).isdisjoint(whole):
        return False
    return bool(np.isnan(read_load(block, week, week, witnesses).kwh).any(axis=1).all())
