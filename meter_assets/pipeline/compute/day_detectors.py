"""Fit the published day detectors, store them as rows, and score days with them."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.methods.losses.days.published import Detector, Pattern, fit_detector
from meter_assets.methods.seeds import stable_seed
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.compute.load_summaries import measured_days
from meter_assets.pipeline.job import Job


def day_detectors(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    settings, week, last = job.settings.day_outliers, job.weeks[0], job.history_end
    if settings.method == "base_load":
        return
    days = hourly(measured_days(job, max(shift(last, 1 - settings.training_weeks), job.first_week), last))
    # The next week's vote judges the last few days again, so they must be as new to the detector as its own.
    days = days[:, : days.shape[1] - settings.vote_days + 1]
    for place in job.consumers(last):
        meter = job.meters[place]
        seed = stable_seed(job.settings.seed, "day_detectors", meter, week)
        if detector := fit_detector(days[place], settings.method, folds=settings.folds, seed=seed):
            rows = [
                asdict(pattern) | {"days": pattern.days.ravel(), "pattern": number, "alphabet": detector.alphabet}
                for number, pattern in enumerate(detector.patterns)
            ]
            yield "day_detectors", pd.DataFrame(rows).assign(week=pd.Timestamp(week), meter_id=meter)


def score_with_detectors(job: Job, fit_week: date | None, days: np.ndarray) -> np.ndarray:
    """Scores (block's meters, days) of hourly days under one fit; NaN for a meter that has no detector."""
    scores = np.full(days.shape[:2], np.nan)
    if fit_week:
        for meter, rows in job.read("day_detectors", fit_week).groupby("meter_id"):
            place = np.searchsorted(job.meters, meter)
            scores[place] = _detector(rows).score(days[place])
    return scores


def hourly(days: np.ndarray) -> np.ndarray:
    return days.reshape(*days.shape[:2], 24, -1).sum(axis=-1)


def _detector(rows: pd.DataFrame) -> Detector:
    stored = rows[[field.name for field in fields(Pattern)]].to_dict("records")
    return Detector(
        [Pattern(**row | {"days": row["days"].reshape(-1, 24)}) for row in stored], rows["alphabet"].iloc[0]
    )
