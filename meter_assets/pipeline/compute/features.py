"""Compute weekly_features, and read them back as arrays."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.methods.segments.feature_names import FEATURES
from meter_assets.pipeline.calendar import weeks_between
from meter_assets.pipeline.job import Job
from meter_assets.pipeline.recent import Arrays

_WITNESSES = 50  # meters asked whether a week is over
_PEAKS = [FEATURES.index("weekday_max_kwh"), FEATURES.index("weekend_max_kwh")]


def features(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    from meter_assets.methods.segments.features import weekly_features

    settings = job.settings.segments
    for week in job.weeks:
        load, consumers = job.load(week, week), job.consumers(week)
        values = weekly_features(load.grid.to_days(load.kwh), offset_kw=settings.offset_kw)
        is_whole = np.isfinite(values).all(axis=1)
        if _is_part_week(job, week, job.meters[is_whole]):
            consumers = consumers[is_whole[consumers]]
        imputed_share = load.estimated.mean(axis=1)
        status = np.select(
            [~is_whole, imputed_share > settings.max_imputed_share], ["incomplete_week", "too_much_estimated"], "ok"
        )
        values[status != "ok"] = np.nan
        columns = {"meter_id": job.meters, **dict(zip(FEATURES, values.T, strict=True))}
        columns |= {"imputed_share": imputed_share, "status": status}
        rows = {name: column[consumers] for name, column in columns.items()}
        yield "weekly_features", pd.DataFrame({"week": np.datetime64(week, "s"), **rows})


def feature_history(job: Job, first: date, last: date, meters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Features as (meters, weeks, 32), NaN where there are none, and which of those weeks were too much estimated."""
    weeks = [job.decoded("weekly_features", week, meters, _dense_features) for week in weeks_between(first, last)]
    values, is_estimated = (np.stack(arrays, axis=1) for arrays in zip(*weeks, strict=True))
    return values, is_estimated


def is_below_floor(job: Job, history: np.ndarray) -> np.ndarray:
    """Which meters have features, and never drew more than `segments.floor_kw` in them."""
    peak_kw = np.fmax.reduce(history[..., _PEAKS], axis=(1, 2)) * 60 / job.settings.interval_minutes
    return peak_kw <= job.settings.segments.floor_kw


def is_exporting(job: Job, week: date, meters: np.ndarray) -> np.ndarray:
    flags = np.zeros(len(meters), bool)
    for batch, place in job.batches("roster", week, ["is_exporting"], meters):
        flags[place] = batch["is_exporting"].to_numpy(zero_copy_only=False)
    return flags


def _is_part_week(job: Job, week: date, whole: np.ndarray) -> bool:
    """Whether the fleet's data starts or stops within the week. Every block asks the same meters."""
    witnesses = job.panel(week, _WITNESSES)
    if not len(witnesses) or not set(witnesses).isdisjoint(whole):
        return False
    return bool(np.isnan(job.load(week, week, witnesses).kwh).any(axis=1).all())


def _dense_features(job: Job, week: date, meters: np.ndarray) -> Arrays:
    values, is_estimated = np.full((len(meters), len(FEATURES)), np.nan), np.zeros(len(meters), bool)
    for batch, place in job.batches("weekly_features", week, [*FEATURES, "status"], meters):
        values[place] = np.stack([batch[name].to_numpy(zero_copy_only=False) for name in FEATURES], axis=1)
        status = batch["status"]
        is_estimated[place] = status.indices.to_numpy() == status.dictionary.index("too_much_estimated").as_py()
    return values, is_estimated
