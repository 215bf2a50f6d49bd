"""A meter's kinds of day, by complete-linkage clustering (Villar-Rodriguez et al. 2017, 3.3)."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform


def find_patterns(
    distances: np.ndarray, *, min_days: int = 20, max_patterns: int = 8, min_gain: float = 0.1
) -> np.ndarray:
    """Each day's pattern, numbered from 0. Patterns of under `min_days` are merged into their nearest.

    The paper stops splitting when clusters no longer move apart "significantly". Here a finer cut of the tree is
    taken if it lowers the mean distance within patterns by `min_gain`.
    """
    tree = _tree(distances)
    best, spread = np.zeros(len(distances), int), distances.mean()
    for count in range(2, min(max_patterns, len(distances) // min_days) + 1):
        labels = _merge_small(fcluster(tree, count, "maxclust"), distances, min_days)
        within = distances.mean(where=labels == labels[:, None])
        if within < (1 - min_gain) * spread:
            best, spread = labels, within
    return best


def find_medoids(distances: np.ndarray, count: int) -> np.ndarray:
    """The most central day of each of at most `count` clusters."""
    if len(distances) <= count:
        return np.arange(len(distances))
    labels = fcluster(_tree(distances), count, "maxclust")
    order = np.lexsort((distances.sum(axis=1, where=labels == labels[:, None]), labels))
    return order[np.flatnonzero(np.diff(labels[order], prepend=0))]


def _tree(distances: np.ndarray) -> np.ndarray:
    return linkage(squareform(distances, checks=False), "complete")


def _merge_small(labels: np.ndarray, distances: np.ndarray, min_days: int) -> np.ndarray:
    while True:
        _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        if len(sizes) == 1 or sizes.min() >= min_days:
            return labels
        smallest = sizes.argmin()
        farthest = distances[labels == smallest].max(axis=0)
        others = [label for label in range(len(sizes)) if label != smallest]
        labels[labels == smallest] = min(others, key=lambda label: farthest[labels == label].max())
