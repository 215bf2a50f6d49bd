"""Every figure that describes or tests a fit, as flat records."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from meter_assets.methods.segments.clustering import SegmentFit, branch_of_each_leaf
from meter_assets.methods.segments.feature_names import FEATURES
from meter_assets.methods.segments.validation import Fold, anova, interleaved_folds, normality, tukey


class Diagnostic(NamedTuple):
    """One figure, and whatever it is about."""

    diagnostic: str
    value: float
    component: int | None = None
    feature: str | None = None
    n_clusters: int | None = None
    fold: int | None = None
    cluster: int | None = None
    other_cluster: int | None = None
    node: int | None = None


def diagnose(
    fit: SegmentFit,
    history: np.ndarray,
    *,
    outlier_z: float = 5.0,
    as_published: bool = False,
    features: Sequence[str] = FEATURES,
) -> list[Diagnostic]:
    """The diagnostics of a fit, given the history that it was fitted on."""
    folds = interleaved_folds(history[fit.members], fit.model.labels, outlier_z=outlier_z, as_published=as_published)
    return [
        Diagnostic("meters", len(history)),
        Diagnostic("outliers", len(history) - len(fit.members)),
        *_components(fit, features),
        *_counts(fit),
        *_cross_validation(folds),
        *_separation(fit),
        *_dendrogram(fit),
    ]


def _components(fit: SegmentFit, features: Sequence[str]) -> Iterator[Diagnostic]:
    space = fit.model.space
    yield Diagnostic("components_kept", len(space.loadings))
    for component, share in enumerate(space.explained, 1):
        yield Diagnostic("explained_variance", share, component)
    for component, loadings in enumerate(space.loadings, 1):
        for feature, loading in zip(features, loadings, strict=True):
            yield Diagnostic("loading", loading, component, feature)


def _counts(fit: SegmentFit) -> Iterator[Diagnostic]:
    yield Diagnostic("clusters_chosen", len(np.unique(fit.model.labels)))
    yield Diagnostic("silhouette_chosen", fit.silhouette)
    for name, curve in (("silhouette", fit.silhouettes), ("within_sum_of_squares", fit.within_squares)):
        for count, value in curve.items():
            yield Diagnostic(name, value, n_clusters=count)


def _cross_validation(folds: list[Fold]) -> Iterator[Diagnostic]:
    if folds:
        yield Diagnostic("accuracy", float(np.mean([fold.accuracy for fold in folds])))
    for number, fold in enumerate(folds, 1):
        yield Diagnostic("fold_accuracy", fold.accuracy, fold=number)
        pairs, counts = np.unique(np.stack([fold.actual, fold.predicted], axis=1), axis=0, return_counts=True)
        for (actual, predicted), count in zip(pairs.tolist(), counts, strict=True):
            yield Diagnostic("confusion", count, fold=number, cluster=actual, other_cluster=predicted)


def _separation(fit: SegmentFit) -> Iterator[Diagnostic]:
    for component, scores in enumerate(fit.model.points.T, 1):
        figures = (*anova(scores, fit.model.labels), *normality(scores))
        for name, value in zip(("anova_f", "anova_p", "ks_distance", "ks_p"), figures, strict=True):
            yield Diagnostic(name, value, component)
        for pair in tukey(scores, fit.model.labels):
            values = {"difference": pair.difference, "lower": pair.lower, "upper": pair.upper, "p": pair.p_value}
            for name, value in values.items():
                yield Diagnostic(f"tukey_{name}", value, component, cluster=pair.first, other_cluster=pair.second)


def _dendrogram(fit: SegmentFit, *, leaves: int = 30) -> Iterator[Diagnostic]:
    """The top of the tree, numbered as a SciPy linkage of its `leaves` branches would be."""
    labels = fit.model.labels
    leaves = min(max(leaves, len(np.unique(labels))), len(labels))
    branches, leaf, sizes = np.unique(branch_of_each_leaf(fit.linkage, leaves), return_inverse=True, return_counts=True)
    node_of = {int(branch): node for node, branch in enumerate(branches)}
    for node in range(leaves):
        commonest = int(np.bincount(labels[leaf == node]).argmax())
        yield Diagnostic("dendrogram_meters", sizes[node], cluster=commonest, node=node)
    for merge in range(len(labels) - leaves, len(fit.linkage)):
        left, right, height, _ = fit.linkage[merge]
        node = node_of[len(labels) + merge] = len(node_of)
        yield Diagnostic("dendrogram_left", node_of[int(left)], node=node)
        yield Diagnostic("dendrogram_right", node_of[int(right)], node=node)
        yield Diagnostic("dendrogram_height", height, node=node)
