"""How much a meter is like those in which visits found something: a sum of one bent line for each trait.

On State Grid's flags this ranked better than boosted trees or a forest. It also fits in milliseconds, and says which
trait counted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

_BEND = 1.0  # a line may bend this many standard deviations either side of the fleet's middle
_TERMS = 3
# Of a coefficient, before any visit: where many traits each say a little, and where one habit says most of it.
_USUAL_VARIANCES = (0.08, 0.02)
_VARIANCE_LIMITS = (0.003, 1.0)
_SHARP_HABIT = (0.04, 0.1)  # the share of the outcomes that one trait explains, in those two cases
_FREE = 100.0  # the variance of a coefficient of which nothing is assumed
_MOST_STEPS, _SETTLED = 30, 1e-5


@dataclass(frozen=True)
class Resemblance:
    """`slopes` is (traits, terms), and `usual` (traits,) each line's mean over the visits."""

    slopes: np.ndarray
    usual: np.ndarray

    @classmethod
    def fit(cls, places: np.ndarray, is_found: np.ndarray, offset: np.ndarray) -> "Resemblance":
        """From visits' traits (N, traits). `offset` is the log odds of a find from all else that was known."""
        terms = _terms(places)
        terms -= terms.mean(axis=0)
        variance = np.r_[_FREE, _prior_variances(terms, is_found - expit(offset)).repeat(_TERMS)]
        design = np.column_stack([np.ones(len(terms)), terms.reshape(len(terms), -1)])
        slopes = logistic(design, is_found, offset, variance)[0][1:].reshape(-1, _TERMS)
        return cls(slopes, (_terms(places) * slopes).sum(axis=2).mean(axis=0))

    def by_trait(self, places: np.ndarray) -> np.ndarray:
        """(N, traits) What each trait adds to the log odds, against the mean visit."""
        return (_terms(places) * self.slopes).sum(axis=2) - self.usual


def logistic(
    design: np.ndarray, is_found: np.ndarray, offset: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, float]:
    """The likeliest coefficients under normal priors about 0, and how much they raise the log posterior.

    scikit-learn's regression has neither an offset nor a penalty for each coefficient.
    """

    def posterior(coefficients: np.ndarray) -> float:
        logits = offset + design @ coefficients
        return float((is_found * logits - np.logaddexp(0, logits)).sum() - (coefficients**2 / variance).sum() / 2)

    coefficients = np.zeros(design.shape[1])
    best = start = posterior(coefficients)
    for _ in range(_MOST_STEPS):
        chance = expit(offset + design @ coefficients)
        curvature = (design.T * (chance * (1 - chance))) @ design + np.diag(1 / variance)
        step = np.linalg.solve(curvature, design.T @ (is_found - chance) - coefficients / variance)
        while (reached := posterior(coefficients + step)) < best and np.abs(step).max() > _SETTLED:
            step /= 2
        coefficients, best, gain = coefficients + step, reached, reached - best
        if gain < _SETTLED:
            break
    return coefficients, best - start


def _terms(places: np.ndarray) -> np.ndarray:
    places = places.astype(np.float64)
    return np.stack([places, np.maximum(places - _BEND, 0), np.maximum(-places - _BEND, 0)], axis=-1)


def _prior_variances(terms: np.ndarray, surprise: np.ndarray) -> np.ndarray:
    """A habit shows in few traits. One that stands out by itself is let loose, and the rest are held near 0."""
    surprise = surprise - surprise.mean()
    noise = (terms**2).sum(axis=0) * surprise.var() + 1e-9
    chi_square = (np.einsum("ntk,n->tk", terms, surprise) ** 2 / noise).mean(axis=1)
    usual = np.interp(chi_square.max() / len(terms), _SHARP_HABIT, _USUAL_VARIANCES)
    return np.clip(usual * chi_square / 2, *_VARIANCE_LIMITS)
