"""A segment model as rows of segment_models, and back."""

from dataclasses import asdict
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.engine.block import Block
from meter_assets.methods.segments.clustering import SegmentModel
from meter_assets.methods.segments.feature_names import FEATURES
from meter_assets.methods.segments.space import FeatureSpace


class StoredSegments(NamedTuple):
    """A model, the week that it was fitted for, and the highest number that any segment has had."""

    model: SegmentModel
    fit_week: date
    highest_number: int


def model_rows(stored: StoredSegments, week: date) -> pd.DataFrame:
    arrays = asdict(stored.model.space) | {
        "points": stored.model.points,
        "labels": stored.model.labels,
        "origin": np.array([stored.fit_week.toordinal(), stored.highest_number]),
    }
    numbers = [np.ravel(array).astype(np.float64) for array in arrays.values()]
    return pd.DataFrame({"week": np.datetime64(week, "s"), "array": list(arrays), "numbers": numbers})


def read_model(block: Block, week: date | None) -> StoredSegments | None:
    """The model stored under a week of the fit calendar, if there is one."""
    rows = block.inputs.read("segment_models", week) if week else None
    if rows is None or rows.empty:
        return None
    arrays = dict(zip(rows["array"], rows["numbers"], strict=True))
    labels = arrays.pop("labels").astype(int)
    points = arrays.pop("points").reshape(len(labels), -1)
    ordinal, highest_number = map(int, arrays.pop("origin"))
    space = FeatureSpace(**arrays | {"loadings": arrays["loadings"].reshape(-1, len(FEATURES))})
    return StoredSegments(SegmentModel(space, points, labels), date.fromordinal(ordinal), highest_number)
