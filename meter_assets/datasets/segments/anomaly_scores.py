"""Score each consumer against its peers, against its segment, and against the fleet's moves between segments."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from meter_assets.datasets.equipment.equipment import generates
from meter_assets.datasets.imputation.load_summaries import read_hours, read_summaries
from meter_assets.datasets.readings.roster import consumers_of, declared_as_of
from meter_assets.datasets.segments.farrugia import nearest_centre
from meter_assets.datasets.segments.habits import UsualWeeks
from meter_assets.datasets.segments.peers import ODD, likely_classes, oddness, why_misfiled
from meter_assets.datasets.segments.segment_models import FEWEST_METERS, Kind
from meter_assets.datasets.segments.tables import ANOMALY_SCORES
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.methods.arrays import joined, mean, pick
from meter_assets.methods.seeds import meter_seeds
from meter_assets.methods.summaries import N_FIGURES
from meter_assets.settings import Settings
from meter_assets.settings.datasets import SegmentSettings
from meter_assets.weeks import shift, weeks_between

NO_CLUSTER = 0
_ROWS_AT_ONCE = 4096
_MAINSTREAM = 0.75  # the largest segments that together hold this share of the meters are large
_NEARLY_LARGEST = 2 / 3  # and so is any with this share of the largest's meters, so that equals are treated alike


def _needs(settings: Settings) -> list[Need]:
    history = [Need(table, back=settings.segments.window_weeks - 1) for table in ("clusters", "load_summaries")]
    return [*history, Need("equipment"), Need("meters"), Need("meter_history")]


@weekly_asset(
    ANOMALY_SCORES,
    needs=_needs,
    settings=["segments.window_weeks", "segments.outlier_z", "segments.method"],
    version=6,
    split="fleet",
    has_parts=True,
    weeks_per_block=26,
)
def anomaly_scores(block: Block) -> Iterator[TableRows]:
    """How unlike its peers each consumer is, in what way, and which class of customer its load fits. With Farrugia's
    scores: how far it lies from the rest of its segment, and how unusual its moves between segments are."""
    window = block.settings.segments.window_weeks
    weeks = weeks_between(max(block.first_week, shift(block.weeks[0], 1 - window)), block.weeks[-1])
    history = np.nan_to_num(block.array("clusters", "cluster", weeks[0], weeks[-1]), nan=NO_CLUSTER).astype(int)
    index = pd.Index(block.meters, dtype="str")
    for week in block.weeks:
        now = weeks.index(week)
        by_peers = peer_columns(block, weeks[max(0, now + 1 - window)], week)
        columns = ["meter_id", "typical_cluster", "typical_components", "typical_largest_z", "status", *Kind._fields]
        for _, rows in block.read("clusters", week, columns=columns).groupby([*Kind._fields]):
            recent = history[index.get_indexer(rows["meter_id"]), max(0, now + 1 - window) : now + 1]
            scores = _score(week, rows, recent, block.settings.segments)
            yield "anomaly_scores", scores.join(by_peers, on="meter_id")


def _score(week: date, rows: pd.DataFrame, recent: np.ndarray, settings: SegmentSettings) -> pd.DataFrame:
    labels = rows["typical_cluster"].to_numpy(int, na_value=NO_CLUSTER)
    is_known, is_outlier = labels != NO_CLUSTER, rows["typical_largest_z"].to_numpy() > settings.outlier_z
    has_peers = is_known.sum() >= FEWEST_METERS
    distance, change = np.full((2, len(rows)), np.nan)
    if has_peers:
        points = np.stack(rows["typical_components"].to_numpy()[is_known])
        small = [] if settings.method == "farrugia" else small_segments(labels[is_known])
        judged_in = nearest_large(points, labels[is_known], is_outlier[is_known], small)
        is_no_peer = (is_outlier | np.isin(labels, small))[is_known]
        distance[is_known] = anomaly_coefficients(points, judged_in, is_no_peer)
        change[is_known] = cluster_change_coefficients(recent[is_known], small)
    reasons = {
        "too_little_use": rows["status"].to_numpy(str) == "too_little_use",
        "too_few_peers": is_known & np.isnan(distance),
        "too_little_history": np.isnan(change),
    }
    return pd.DataFrame(
        {
            "week": np.datetime64(week, "s"),
            "meter_id": rows["meter_id"],
            "anomaly_coefficient": distance,
            "cluster_change_coefficient": change,
            "anomaly_score": distance + change,
            "is_feature_outlier": pd.arrays.BooleanArray(is_outlier, ~(is_known & has_peers)),
            "status": np.select(list(reasons.values()), list(reasons), "ok"),
        }
    )


def peer_columns(block: Block, first: date, week: date) -> pd.DataFrame:
    """By meter, for the week's consumers, from the weeks since `first`."""
    places = consumers_of(block, week)
    meters = block.meters[places]
    parts = block.parts(4 * N_FIGURES * len(weeks_between(first, week)))
    usual = pick(joined([*block.map(_usual_weeks, [(part, first, week) for part in parts])]), places)
    declared = declared_as_of(block, week)["customer_class"].reindex(meters)
    numbers, names = pd.factorize(declared, sort=True)

    odd, likely = oddness(usual, numbers, generates(block, week)[places]), np.full(len(meters), -1)
    if len(names) > 1:
        likely = likely_classes(usual, numbers, meter_seeds(meters, block.settings.seed, "class_folds"))
        for meter, reason in why_misfiled(usual, numbers, likely).items():
            if not (odd.sign[meter] or odd.score[meter] >= ODD):
                odd.reason[meter] = reason
    columns = {
        "peer_score": odd.score.astype(float).round(3),
        "customer_class": declared.array,
        "likely_class": pd.Categorical.from_codes(likely, names),
        "reason": odd.reason,
        "sign": pd.array(odd.sign, "str"),
    }
    return pd.DataFrame(columns, pd.Index(meters, dtype="str"))


def _usual_weeks(block: Block, first: date, last: date) -> UsualWeeks:
    key = "mean days", hash(tuple(block.meters))
    weeks = (
        block.cached("load_summaries", one, key, partial(_mean_days, block, one)) for one in weeks_between(first, last)
    )
    return UsualWeeks.of(read_summaries(block, first, last, block.meters), np.stack([*weeks], axis=1))


def _mean_days(block: Block, week: date) -> np.ndarray:
    """(meters, 48) Each hour of a working day, and then of a day off."""
    kw = read_hours(block, week, week, block.meters)[0]
    is_off = block.holidays(block.grid(week, week)) | np.isin(np.arange(7), block.weekend)
    return np.hstack([mean(kw[:, days], axis=1) for days in (~is_off, is_off)]).astype(np.float32)


def small_segments(labels: np.ndarray) -> list[int]:
    """The segments outside the fleet's mainstream. Odd meters gather in these, and look normal beside each other.

    >>> small_segments(np.repeat([1, 2, 3, 4], [40, 40, 15, 5])), small_segments(np.repeat([1, 2, 3, 4], 25))
    ([3, 4], [])
    """
    numbers, sizes = np.unique(labels, return_counts=True)
    in_larger = (sizes > sizes[:, None]) @ sizes
    return numbers[(in_larger >= _MAINSTREAM * len(labels)) & (sizes < _NEARLY_LARGEST * sizes.max())].tolist()


def nearest_large(points: np.ndarray, labels: np.ndarray, is_outlier: np.ndarray, small: Sequence[int]) -> np.ndarray:
    """`labels`, with each member of a `small` segment moved to the large one whose centre is nearest."""
    is_small = np.isin(labels, small)
    if not (is_peer := ~is_small & ~is_outlier).any():
        return labels
    return np.where(is_small, nearest_centre(points, points[is_peer], labels[is_peer]), labels)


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


def move_scores(before: np.ndarray, after: np.ndarray, small: Sequence[int] = ()) -> np.ndarray:
    """For each meter, the share of its segment that made the same move (equation 5.12); staying is a move too.

    A move from, to or within a `small` segment is a share of the whole fleet instead. Meters with `NO_CLUSTER` in
    either week get NaN and are not counted.

    >>> move_scores(np.array([1, 1, 1, 1]), np.array([1, 1, 1, 2]))
    array([0.75, 0.75, 0.75, 0.25])
    """
    is_known = (before != NO_CLUSTER) & (after != NO_CLUSTER)
    source = before[is_known]
    move = source * (after.max(initial=0) + 1) + after[is_known]
    scores = np.full(len(before), np.nan)
    is_small = np.isin(source, small) | np.isin(after[is_known], small)
    scores[is_known] = np.bincount(move)[move] / np.where(is_small, len(source), np.bincount(source)[source])
    return scores


def cluster_change_coefficients(
    clusters: np.ndarray, small: Sequence[int] = (), *, fewest_moves: int = 3
) -> np.ndarray:
    """From segments shaped (meters, weeks): 0 for the meter whose moves are commonest, 1 for the rarest (5.9.2).

    The thesis adds a meter's scores. Their mean ranks complete records alike, and doesn't make a missing week
    look suspicious. Meters with fewer than `fewest_moves` pairs of consecutive weeks get NaN.
    """
    totals, moves = np.zeros(len(clusters)), np.zeros(len(clusters))
    for week in range(1, clusters.shape[1]):
        scores = move_scores(clusters[:, week - 1], clusters[:, week], small)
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
