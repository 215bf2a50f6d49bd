"""The anomaly coefficient and the cluster-change coefficient (Farrugia 2020, section 5.9)."""

import numpy as np
from scipy.spatial.distance import cdist

NO_CLUSTER = 0
_ROWS_AT_ONCE = 4096


def anomaly_coefficients(
    points: np.ndarray, labels: np.ndarray, is_outlier: np.ndarray, *, most_peers: int = 500, fewest_peers: int = 3
) -> np.ndarray:
    """Each meter's summed distance to its segment's members, scaled to 0..1 within the segment (section 5.9.1).

    Outliers are measured but are nobody's peer, and do not stretch the scale: they stop at 1. A segment with more
    than `most_peers` is represented by evenly spaced rows, and one with fewer than `fewest_peers` gives NaN.
    """
    coefficients = np.full(len(points), np.nan)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        peers = rows[~is_outlier[rows]]
        if len(peers) < fewest_peers:
            continue
        sample = points[peers[np.linspace(0, len(peers) - 1, min(len(peers), most_peers)).round().astype(int)]]
        chunks = np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE))
        sums = np.concatenate([cdist(points[chunk], sample).sum(axis=1) for chunk in chunks])
        coefficients[rows] = _scale(sums, sums[~is_outlier[rows]])
    return coefficients


def move_scores(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """For each meter, the share of its segment that made the same move (equation 5.12); staying is a move too.

    Meters with `NO_CLUSTER` in either week get NaN and are not counted.

    >>> move_scores(np.array([1, 1, 1, 1]), np.array([1, 1, 1, 2]))
    array([0.75, 0.75, 0.75, 0.25])
    """
    is_known = (before != NO_CLUSTER) & (after != NO_CLUSTER)
    source = before[is_known]
    move = source * (after.max(initial=0) + 1) + after[is_known]
    scores = np.full(len(before), np.nan)
    scores[is_known] = np.bincount(move)[move] / np.bincount(source)[source]
    return scores


def cluster_change_coefficients(clusters: np.ndarray, *, fewest_moves: int = 3) -> np.ndarray:
    """From segments shaped (meters, weeks): 0 for the meter whose moves are commonest, 1 for the rarest (5.9.2).

    The thesis adds a meter's scores. Their mean ranks complete records alike, and doesn't make a missing week
    look suspicious. Meters with fewer than `fewest_moves` pairs of consecutive weeks get NaN.
    """
    totals, moves = np.zeros(len(clusters)), np.zeros(len(clusters))
    for week in range(1, clusters.shape[1]):
        scores = move_scores(clusters[:, week - 1], clusters[:, week])
        totals += np.nan_to_num(scores)
        moves += ~np.isnan(scores)
    is_known = moves >= fewest_moves
    coefficients = np.full(len(clusters), np.nan)
    if is_known.any():
        rarity = -totals[is_known] / moves[is_known]
        coefficients[is_known] = _scale(rarity, rarity)
    return coefficients


def _scale(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Min-max scaling by the reference's range. Where the reference doesn't vary, what equals it is 0."""
    excess = values - reference.min()
    span = np.ptp(reference)
    return np.clip(excess / span, 0, 1) if span > 1e-9 else (excess > 1e-6).astype(float)
