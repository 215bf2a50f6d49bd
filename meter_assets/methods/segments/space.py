"""The space in which weeks are compared: outlier screen, min-max scaling and PCA (Farrugia 2020, 5.3 and 5.4)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FeatureSpace:
    """A fitted screen, scaler and projection. Every array but `explained` has one entry for each feature."""

    mean: np.ndarray
    deviation: np.ndarray
    low: np.ndarray
    span: np.ndarray
    centre: np.ndarray
    loadings: np.ndarray
    """(components kept, features)."""
    explained: np.ndarray
    """Each component's share of the variance, kept or not."""

    def largest_z(self, features: np.ndarray) -> np.ndarray:
        """The largest absolute z-score among each row's features."""
        return _largest_z(features, self.mean, self.deviation)

    def project(self, features: np.ndarray) -> np.ndarray:
        """Principal component scores, (..., components)."""
        centred = (features - self.low) / self.span - self.centre
        # Not a matrix product: its rounding would depend on how many rows come together.
        return np.stack([(centred * loading).sum(axis=-1) for loading in self.loadings], axis=-1)


def fit_space(features: np.ndarray, *, outlier_z: float = 5.0) -> tuple[FeatureSpace, np.ndarray]:
    """Fit on one row a meter. Returns the space, and which rows passed the screen and so shaped it.

    Components with more than an even share of the variance are kept, and never fewer than the two of the map.
    """
    mean, deviation = features.mean(axis=0), _spread_or_infinite(features.std(axis=0), features)
    is_kept = _largest_z(features, mean, deviation) <= outlier_z
    if not is_kept.any():
        is_kept[:] = True
    kept = features[is_kept]
    low, span = kept.min(axis=0), _spread_or_infinite(np.ptp(kept, axis=0), kept)
    scaled = (kept - low) / span
    centre = scaled.mean(axis=0)
    variances, vectors = np.linalg.eigh(np.einsum("ni,nj->ij", scaled - centre, scaled - centre))
    variances, loadings = np.maximum(variances[::-1], 0), vectors.T[::-1]
    explained = variances / (variances.sum() or 1.0)
    loadings = loadings[: max(2, int((explained > 1 / features.shape[1]).sum()))]
    # An eigenvector's sign is arbitrary; fixing it keeps the map from flipping between fits.
    signs = np.sign(loadings[np.arange(len(loadings)), np.abs(loadings).argmax(axis=1)])
    return FeatureSpace(mean, deviation, low, span, centre, loadings * signs[:, None], explained), is_kept


def typical_weeks(history: np.ndarray, span: np.ndarray) -> np.ndarray:
    """From (meters, weeks, features), each meter's real week nearest its mean (section 5.9.1).

    Features are divided by `span` so that none dominates. NaN weeks are passed over; a meter with none gets NaN.
    """
    is_known = ~np.isnan(history[..., 0])
    distance = (((history - mean_weeks(history)[:, None]) / span) ** 2).sum(axis=-1)
    # Two weeks are equally far from their mean, so rounding is kept from choosing: the later one wins.
    distance = np.where(is_known, distance, np.inf)
    is_nearest = distance <= distance.min(axis=1, keepdims=True) * (1 + 1e-9)
    latest = history.shape[1] - 1 - is_nearest[:, ::-1].argmax(axis=1)
    return history[np.arange(len(history)), latest]


def mean_weeks(history: np.ndarray) -> np.ndarray:
    """Each meter's mean over its known weeks; NaN if it has none."""
    is_known = ~np.isnan(history[..., :1])
    counts = is_known.sum(axis=1)
    return np.where(is_known, history, 0).sum(axis=1) / np.where(counts > 0, counts, np.nan)


def _largest_z(features: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    return (np.abs(features - mean) / deviation).max(axis=-1)


def _spread_or_infinite(spread: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Dividing by infinity silences a feature on which all meters agree."""
    return np.where(spread > 1e-9 * np.abs(features).max(axis=0), spread, np.inf)
