"""Score each consumer's days, and vote on them."""

from collections.abc import Iterator
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.methods.losses.days.base_load import SIGNS, score_days
from meter_assets.methods.losses.days.vote import confirm
from meter_assets.methods.losses.summaries import usable_days
from meter_assets.pipeline.calendar import shift, weeks_between
from meter_assets.pipeline.compute.load_summaries import measured_days, read_histograms, read_summaries
from meter_assets.pipeline.job import Job

_STATUSES = ("ok", "too_little_history", "too_few_readings")


class _Scored(NamedTuple):
    """Some weeks' days, and those of the week before them, as (meters, days)."""

    weeks: list[date]
    score: np.ndarray
    sign: np.ndarray
    is_usable: np.ndarray


def day_outliers(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    settings = job.settings.day_outliers
    for scored in [_by_base_load(job)] if settings.method == "base_load" else _by_detectors(job):
        is_confirmed = confirm(scored.score, settings.vote_days)
        for number, week in enumerate(scored.weeks, 1):
            places = job.consumers(week)
            score, sign, is_usable, confirmed = (
                values[places, 7 * number : 7 * number + 7].ravel() for values in (*scored[1:], is_confirmed)
            )
            is_unjudged = np.isnan(score)
            rows = {
                "week": pd.Timestamp(week),
                "meter_id": pd.Categorical.from_codes(places.repeat(7), job.meters),
                "day": np.tile(np.datetime64(week, "D") + np.arange(7), len(places)),
                "score": score.astype(float),
                "is_outlier": pd.arrays.BooleanArray(score > 0, is_unjudged),
                "is_confirmed": pd.arrays.BooleanArray(confirmed, is_unjudged),
                "sign": pd.Categorical.from_codes(np.where(score > 0, sign, -1), SIGNS),
                "status": pd.Categorical.from_codes(is_unjudged * np.where(is_usable, 1, 2), _STATUSES),
            }
            yield "day_outliers", pd.DataFrame(rows)


def _by_base_load(job: Job) -> _Scored:
    settings, first, last = job.settings.day_outliers, shift(job.weeks[0], -1), job.weeks[-1]
    days = measured_days(job, first, last)
    history = shift(first, -settings.reference_weeks - settings.memory_weeks), shift(last, -1)
    is_exporting = np.zeros((len(job.meters), len(job.weeks) + 1), bool)
    for number, week in enumerate(weeks_between(first, last)):
        for batch, place in job.batches("roster", week, ["is_exporting"], job.meters):
            is_exporting[place, number] = batch["is_exporting"].to_numpy(zero_copy_only=False)
    scores = score_days(
        days,
        read_histograms(job, *history),
        read_summaries(job, *history, job.meters),
        ignore_zeros=is_exporting,
        reference_weeks=settings.reference_weeks,
        memory_weeks=settings.memory_weeks,
        threshold=settings.threshold,
    )
    return _Scored(list(job.weeks), scores.score, scores.sign, usable_days(days))


def _by_detectors(job: Job) -> Iterator[_Scored]:
    from meter_assets.pipeline.compute.day_detectors import hourly, score_with_detectors

    for fit_week, group in groupby(job.weeks, job.fit_week):
        weeks = list(group)
        days = hourly(measured_days(job, shift(weeks[0], -1), weeks[-1]))
        score = score_with_detectors(job, fit_week, days)
        yield _Scored(weeks, score, np.full(score.shape, -1), np.isfinite(days).all(axis=-1))
