"""Did learning help? Judged on visits that the resemblance did not learn from."""

from typing import NamedTuple

import numpy as np

from meter_assets.methods.losses.inspection.measurements import UNSEEN_ODDS
from meter_assets.methods.losses.visits.lessons import Lessons, Visits

_BAND_EDGES = (0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)


class Review(NamedTuple):
    """An AUC is NaN without both a find and a clear. The bands are those of the score that hold a visit."""

    auc_without: float
    auc_with: float
    band_visits: np.ndarray
    band_score: np.ndarray
    band_hit_rate: np.ndarray


def review(lessons: Lessons, visits: Visits, fleet_likeness: np.ndarray) -> Review:
    before = after = np.nan_to_num(visits.evidence_score, nan=UNSEEN_ODDS)
    if lessons.changes_scores:
        after = lessons.scores(before, lessons.held_out, fleet_likeness)
    _, band, counts = np.unique(np.digitize(after, _BAND_EDGES), return_inverse=True, return_counts=True)
    means = (np.bincount(band, values) / counts for values in (after, visits.is_found))
    return Review(auc(before, visits.is_found), auc(after, visits.is_found), counts, *means)


def auc(score: np.ndarray, is_found: np.ndarray) -> float:
    """The chance that a find scores above a clear. scikit-learn's would cost three seconds of imports.

    >>> auc(np.array([0.1, 0.4, 0.4, 0.9]), np.array([False, False, True, True]))
    0.875
    """
    finds, clears = score[is_found], np.sort(score[~is_found])
    if not (len(finds) and len(clears)):
        return np.nan
    below = np.searchsorted(clears, finds, "left") + np.searchsorted(clears, finds, "right")
    return float(below.mean() / 2 / len(clears))
