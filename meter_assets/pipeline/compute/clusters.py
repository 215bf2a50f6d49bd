"""Assign each consumer's week, and its typical week, to a segment."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.methods.segments.clustering import SegmentModel
from meter_assets.methods.segments.space import typical_weeks
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.compute.features import feature_history, is_below_floor, is_exporting
from meter_assets.pipeline.compute.segment_store import StoredSegments, read_model
from meter_assets.pipeline.job import Job


def clusters(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    window = job.settings.segments.window_weeks
    first = max(job.first_week, shift(job.weeks[0], 1 - window))
    history, is_estimated = feature_history(job, first, job.weeks[-1], job.meters)
    models = {fit: read_model(job, fit) for fit in set(map(job.fit_week, job.weeks))}
    for week in job.weeks:
        now, consumers = (week - first).days // 7, job.consumers(week)
        recent = history[consumers, max(0, now + 1 - window) : now + 1]
        stored = models[job.fit_week(week)]
        reasons = {
            "exporting": is_exporting(job, week, job.meters)[consumers],
            "too_little_use": is_below_floor(job, recent),
            "too_much_estimated": is_estimated[consumers, now],
            "incomplete_week": np.isnan(recent[:, -1, 0]),
            "no_model": np.full(len(consumers), stored is None),
        }
        recent[reasons["exporting"] | reasons["too_little_use"]] = np.nan
        status = np.select(list(reasons.values()), list(reasons), "ok")
        yield "clusters", _rows(week, job.meters[consumers], recent, stored, status)


def _rows(
    week: date, meters: np.ndarray, recent: np.ndarray, stored: StoredSegments | None, status: np.ndarray
) -> pd.DataFrame:
    columns: dict[str, object] = dict.fromkeys(
        ("cluster", "pc1", "pc2", "typical_cluster", "typical_largest_z"), np.nan
    )
    typical_components: list[np.ndarray | None] = [None] * len(meters)
    if stored:
        space = stored.model.space
        typical = typical_weeks(recent, space.span)
        now, usual = space.project(recent[:, -1]), space.project(typical)
        typical_components = [None if np.isnan(row[0]) else row for row in usual]
        columns |= {
            "cluster": _assign(stored.model, now),
            "pc1": now[:, 0],
            "pc2": now[:, 1],
            "typical_cluster": _assign(stored.model, usual),
            "typical_largest_z": space.largest_z(typical),
        }
    return pd.DataFrame(
        {
            "week": np.datetime64(week, "s"),
            "meter_id": meters,
            **columns,
            "typical_components": pd.Series(typical_components, dtype=object),
            "fit_week": np.datetime64(stored.fit_week if stored else "NaT", "s"),
            "status": status,
        }
    )


def _assign(model: SegmentModel, components: np.ndarray) -> np.ndarray:
    labels, is_known = np.full(len(components), np.nan), np.isfinite(components).all(axis=1)
    labels[is_known] = model.assign(components[is_known])
    return labels
