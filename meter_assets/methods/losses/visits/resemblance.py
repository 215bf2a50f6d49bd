"""How much a meter is like those in which visits found something: a sum of one bent line for each trait.

On State Grid's flags this ranked better than boosted trees or a forest. It also fits in milliseconds, and says which
trait counted.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from meter_assets.methods.losses.visits.traits import HOURS_OF_THE_WEEK

_BEND = 1.0  # a line may bend this many standard deviations either side of the fleet's middle
_TERMS = 3
# Of a coefficient, before any visit: where many traits each say a little, and where one habit says most of it.
_USUAL_VARIANCES = (0.08, 0.02)
_VARIANCE_LIMITS = (0.003, 1.0)
_SHARP_HABIT = (0.04, 0.1)  # the share of the outcomes that one trait explains, in those two cases
_HABIT_HOURS, _STANDS_OUT = 3, 3.0  # the second is a mean chi-square, of which luck gives 1
_FREE = 100.0  # the variance of a coefficient of which nothing is assumed
_MOST_STEPS, _SETTLED = 30, 1e-5


@dataclass(frozen=True)
class Resemblance:
    """`slopes` is (traits, terms), `by_hour` a plain slope for each hour of the week, and `usual` what each of
    those adds for the mean visit."""

    slopes: np.ndarray
    by_hour: np.ndarray
    usual: np.ndarray

    @classmethod
    def fit(cls, places: np.ndarray, is_found: np.ndarray, offset: np.ndarray) -> "Resemblance":
        """From visits' traits (N, traits). `offset` is the log odds of a find from all else that was known."""
        terms, hours = (part - part.mean(axis=0) for part in _terms(places))
        surprise = is_found - expit(offset)
        of_hours = _hour_variances(hours, surprise - surprise.mean())
        habit = np.flatnonzero(of_hours)
        variance = np.r_[_FREE, _prior_variances(terms, surprise).repeat(_TERMS), of_hours[habit]]
        design = np.column_stack([np.ones(len(terms)), terms.reshape(len(terms), -1), hours[:, habit]])
        slopes, by_hour = np.split(logistic(design, is_found, offset, variance)[0][1:], [terms[0].size])
        plain = cls(slopes.reshape(-1, _TERMS), np.bincount(habit, by_hour, HOURS_OF_THE_WEEK), np.zeros(1))
        return replace(plain, usual=plain.by_trait(places).mean(axis=0))

    def by_trait(self, places: np.ndarray) -> np.ndarray:
        """(N, traits) What each trait adds to the log odds, against the mean visit."""
        terms, hours = _terms(places)
        return np.hstack([(terms * self.slopes).sum(axis=2), hours * self.by_hour]) - self.usual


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


def _terms(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the traits that may bend, and the hours of the week."""
    bent, hours = places[:, :-HOURS_OF_THE_WEEK].astype(np.float64), places[:, -HOURS_OF_THE_WEEK:]
    return np.stack([bent, np.maximum(bent - _BEND, 0), np.maximum(-bent - _BEND, 0)], axis=-1), hours


def _hour_variances(hours: np.ndarray, surprise: np.ndarray) -> np.ndarray:
    """A habit takes up a few hours running. Only hours that stand out with their neighbours get a slope."""
    scores = surprise @ hours / np.sqrt((hours**2).sum(axis=0) * surprise.var() + 1e-9)
    nearby = uniform_filter1d(scores**2, _HABIT_HOURS, mode="wrap")
    return np.where(nearby > _STANDS_OUT, np.minimum(_USUAL_VARIANCES[1] * nearby, _VARIANCE_LIMITS[1]), 0)


def _prior_variances(terms: np.ndarray, surprise: np.ndarray) -> np.ndarray:
    """A habit shows in few traits. One that stands out by itself is let loose, and the rest are held near 0."""
    surprise = surprise - surprise.mean()
    noise = (terms**2).sum(axis=0) * surprise.var() + 1e-9
    chi_square = (np.einsum("ntk,n->tk", terms, surprise) ** 2 / noise).mean(axis=1)
    usual = np.interp(chi_square.max() / len(terms), _SHARP_HABIT, _USUAL_VARIANCES)
    return np.clip(usual * chi_square / 2, *_VARIANCE_LIMITS)
