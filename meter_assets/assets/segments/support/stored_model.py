"""A segment model as rows of segment_models, and back."""

from dataclasses import asdict
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.engine.block import Block
from meter_assets.methods.segments.clustering import SegmentModel
from meter_assets.methods.segments.space import FeatureSpace


class StoredSegments(NamedTuple):
    """A model, the week that it was fitted for, and the highest number that any segment has had."""

    model: SegmentModel
    fit_week: date
    highest_number: int


def model_rows(stored: StoredSegments) -> pd.DataFrame:
    arrays = asdict(stored.model.space) | {
        "points": stored.model.points,
        "labels": stored.model.labels,
        "origin": np.array([stored.fit_week.toordinal(), stored.highest_number]),
    }
    numbers = [np.ravel(array).astype(np.float64) for array in arrays.values()]
    return pd.DataFrame({"array": list(arrays), "numbers": numbers})


def read_models(block: Block, week: date | None) -> dict[bool, StoredSegments]:
    """The models stored under a week of the fit calendar, by whether they are of daily totals."""
    if week is None:
        return {}
    return {is_daily: _model(rows) for is_daily, rows in block.inputs.read("segment_models", week).groupby("is_daily")}


def _model(rows: pd.DataFrame) -> StoredSegments:
    arrays = dict(zip(rows["array"], rows["numbers"], strict=True))
    labels = arrays.pop("labels").astype(int)
    points = arrays.pop("points").reshape(len(labels), -1)
    ordinal, highest_number = map(int, arrays.pop("origin"))
    space = FeatureSpace(**arrays | {"loadings": arrays["loadings"].reshape(-1, len(arrays["mean"]))})
    return StoredSegments(SegmentModel(space, points, labels), date.fromordinal(ordinal), highest_number)
