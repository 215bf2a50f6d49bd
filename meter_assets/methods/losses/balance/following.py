"""Whether the gap's swings depend on a meter's readings in any way at all.

Behind a sound meter, the gap is the same whatever the meter shows. So any dependence is a sign, named or not.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from meter_assets.methods.losses.balance.misreports import Misreports
from meter_assets.methods.losses.balance.window import later

_LEVELS = (0.15, 0.5, 0.85)  # quantiles of its readings, that part low from middling and high
_NEAR_HOURS = 3.5
# The deviation of each coefficient. A sound meter's are its share of the losses, and a theft may be slight or gross.
_IF_SOUND, _IF_TAMPERED, _OF_NEIGHBOURS = 0.02, (0.08, 0.25, 0.6), 0.25
_CHANCE_CORRELATION = 0.018  # with a load that has no meter, since homes keep similar hours
_LEAST_NOISE = 0.5  # of the variance that the weights allow for, or an exact fit would make anything telling
_SHOWS = 0.7  # the share of thefts whose swings depend on the readings at all. A steady load's don't


def log_ratios(
    found: Misreports, first_day: np.ndarray, stop_day: np.ndarray, *, by_moments: bool = False
) -> np.ndarray:
    """(N,) The log likelihood ratio of tampering over a span of the window's days for each meter.

    `by_moments` gives no weight to whole hours or days in which the gap and the meter move together.
    """
    window, solution = found.window, found.fit.solution
    ratios = np.zeros(len(window))
    days, of_everyone = np.arange(window.n_days)[:, None], _slow_views(window.net_load.astype(np.float32))
    for meter in np.flatnonzero(stop_day > np.maximum(first_day, 0)).tolist():
        is_counted = window.measured[meter] & (days >= first_day[meter]) & (days < stop_day[meter])
        if is_counted.sum() < window.slots:
            continue
        weight = (solution.weight * is_counted).astype(np.float32)
        load = window.reported[meter]
        # Weather and holidays move all homes, those with no meter too. The neighbours' load stands for that.
        slow = _slow_views(load)
        neighbours = of_everyone - slow
        gap = solution.residual + found.series(meter)
        series = np.stack([*_views(load, is_counted), *slow, *neighbours, gap], dtype=np.float32)
        flat = (window.swings(series, weight) * np.sqrt(weight)).reshape(len(series), -1)
        # Other thefts are noise that lasts for hours. Taking out what carries over leaves the moments of switching.
        flat = flat[:, 1:] - np.float32(solution.memory) * flat[:, :-1]
        products = (flat @ flat.T).astype(float)
        products /= max(products[-1, -1] / is_counted.sum(), _LEAST_NOISE)
        size, pull = products[:-1, :-1], products[:-1, -1]
        chance = _CHANCE_CORRELATION**2 * solution.memory * is_counted.sum() / np.maximum(np.diag(size), 1e-9)
        is_own = np.arange(len(pull)) < len(pull) - len(neighbours) - by_moments * len(slow)
        sound = np.where(is_own, np.minimum(chance, 1) + _IF_SOUND**2, _OF_NEIGHBOURS**2)
        tampered = [_evidence(size, pull, sound + is_own * deviation**2) for deviation in _IF_TAMPERED]
        ratios[meter] = np.logaddexp.reduce(tampered) - np.log(len(tampered)) - _evidence(size, pull, sound)
    return np.logaddexp(ratios + np.log(_SHOWS), np.log(1 - _SHOWS))


def _views(load: np.ndarray, is_counted: np.ndarray) -> list[np.ndarray]:
    """Series, all in kWh, whose sums can stand for most ways in which a hidden load could go with the readings."""
    counted = load[is_counted]
    mean, (low, middle, high) = counted.mean(), np.sort(counted)[(np.array(_LEVELS) * len(counted)).astype(int)]
    levels = (mean * is_so for is_so in (load <= low, load > middle, load >= high))
    dips = np.maximum((later(load, -1) + later(load, 1)) / 2 - load, 0)
    return [load, np.sqrt(np.maximum(load * mean, 0)), *levels, dips]


def _slow_views(load: np.ndarray) -> np.ndarray:
    """The hours around each interval, its whole day, and the same time on the days either side."""
    nearby = uniform_filter1d(load.ravel(), round(_NEAR_HOURS * load.shape[1] / 24)).reshape(load.shape)
    whole_day = np.broadcast_to(load.mean(axis=1, keepdims=True), load.shape)
    days = np.vstack([load[-1:], load, load[:1]])
    return np.stack([nearby, whole_day, (days[:-2] + days[2:]) / 2])


def _evidence(size: np.ndarray, pull: np.ndarray, variance: np.ndarray) -> float:
    """The log likelihood of a regression whose coefficients are normal about 0, against none at all."""
    precision = size + np.diag(1 / variance)
    return float(pull @ np.linalg.solve(precision, pull) - np.linalg.slogdet(precision)[1] - np.log(variance).sum()) / 2
