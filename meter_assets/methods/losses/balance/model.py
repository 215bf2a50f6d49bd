"""The loss-aware regression: its terms, its noise model and the search for coefficients that change.

The collector's surplus over the reported total is modelled as

    sum of a[meter, period] x reading  +  line losses  +  unmetered load  +  noise

Line losses are quadratic in the loads. Every term has a normal prior: wide for the coefficients, and as narrow as
physics allows for the rest, so that hundreds of loss terms cost little precision.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from meter_assets.methods.losses.balance.feeder import Feeder, meter_blocks

COEFFICIENT_PRIOR = 10.0
_TYPICAL_LOSS_SHARE = 0.04
_COLLECTOR_NOISE = 0.005
_LEAST_NOISE = 0.001
_DRIFT_DAYS = 28
_STEP_SCORE = 5.5
_STEP_ROUNDS = 4
_LEAST_DAYS_AFTER_STEP = 3


@dataclass(frozen=True)
class Fit:
    """The fitted model of one feeder."""

    value: np.ndarray
    """(N, 2) Off-peak and peak coefficients, since the meter's last change."""
    covariance: np.ndarray
    """(N, 2, 2)"""
    since_day: np.ndarray
    zero_load: np.ndarray
    """(N, 2) kWh an interval that flow while the meter reads zero, and the standard error."""
    technical_loss: np.ndarray
    """(T,)"""
    unseen_share: np.ndarray
    """(N,) Noise beyond a collector's own since `since_day`, over the supply: the mark of a load with no meter."""


@dataclass(frozen=True)
class _Solution:
    weights: np.ndarray
    inverse: np.ndarray
    whitened: np.ndarray
    innovation: np.ndarray
    residual: np.ndarray
    noise: float


class Regression:
    """One feeder's regression, over the intervals in which its collector was measured."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.rows = rows = np.flatnonzero(np.isfinite(feeder.supplied))
        self.day, self.periods = feeder.day[rows], feeder.periods[:, rows]
        self.measured = feeder.measured[:, rows]
        self.is_unknown = ~feeder.usable[:, rows]
        self.hour = feeder.hour[rows].astype(int)
        self.load, self.guess_variance = self._fill_unknown(feeder.reported[:, rows])
        self.net_load = self.load.sum(axis=0) - feeder.exported[rows]
        self.surplus = feeder.supplied[rows] - self.net_load
        self.typical_flow = float(np.median(np.abs(feeder.supplied[rows]) + feeder.exported[rows])) or 1.0
        is_zero = self.measured & (self.load == 0)
        self.zero_meters = np.flatnonzero((is_zero.sum(axis=1) >= 10) & self.load.any(axis=1))
        self.is_zero = is_zero[self.zero_meters]
        self.since_day = np.zeros(len(self.load), int)

    def fit(self) -> Fit:
        """Fit, splitting a meter's history wherever its coefficients are seen to change."""
        for attempt in range(_STEP_ROUNDS + 1):
            flow, residual = self._rough_fit()
            terms, priors = self._terms(flow, in_full=True)
            solution = self._solve(terms, priors, *self._noise_model(flow, residual))
            if attempt == _STEP_ROUNDS or not self._split_changed_meters(solution):
                break
        return self._summarise(solution, terms, flow)

    def _rough_fit(self) -> tuple[np.ndarray, np.ndarray]:
        """The flow that the corrected readings add up to, and the residual, from the few main terms.

        Losses are built on that flow. The measured supply holds the very noise and unseen load that are to be
        explained, and terms in it would explain them with coefficients below zero.
        """
        terms, priors = self._terms(self.net_load, in_full=False)
        solution = self._solve(terms, priors, self._spread(self.net_load, 2 * _COLLECTOR_NOISE), 0.0)
        by_meter = slice(2 * len(self.load) + len(self.zero_meters) + 2 * np.count_nonzero(self.since_day))
        return self.net_load + solution.weights[by_meter] @ terms[by_meter], solution.residual

    def _fill_unknown(self, reported: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Readings with each meter's hourly mean for the unknown ones, and the variance that guesses add (T,)."""
        hours = (self.hour[:, None] == np.arange(24)).astype(float)
        real = np.where(self.measured, reported, 0.0)
        count = np.maximum(self.measured @ hours, 1)
        mean = real @ hours / count
        variance = np.maximum(real**2 @ hours / count - mean**2, 0)
        load = np.where(self.is_unknown, mean[:, self.hour], reported)
        # A guess is wrong for hours on end, so its errors do not average out as its variance alone would suggest.
        return load, 4 * (variance[:, self.hour] * ~self.measured).sum(axis=0)

    def _terms(self, flow: np.ndarray, *, in_full: bool) -> tuple[np.ndarray, np.ndarray]:
        """Regressors (P, T) and their prior deviations: coefficients, zero readings, nuisance, then losses."""
        is_current = self.day >= self.since_day[:, None]
        changed, absent = self.since_day > 0, self.is_unknown.any(axis=1)
        known = self.load * ~self.is_unknown
        week = self.day // 7
        scale = self.typical_flow
        hours = self.hour == np.arange(24)[:, None]
        # Street lights follow dusk, and so do people: each hour's unmetered load may drift through the window.
        knots = np.arange(0, self.day[-1] + _DRIFT_DAYS, _DRIFT_DAYS)
        drift = np.maximum(0, 1 - np.abs(self.day - knots[:, None]) / _DRIFT_DAYS)
        groups = [
            *((known * is_current * period, COEFFICIENT_PRIOR) for period in self.periods),
            (self.is_zero, scale),
            *((known[changed] * ~is_current[changed] * period, COEFFICIENT_PRIOR) for period in self.periods),
            (self.load[absent] * self.is_unknown[absent], 1.0),
            (self.feeder.exported[None, self.rows], 0.05),
            (np.ones((1, len(flow))), scale),
            (hours, 0.1 * scale),
            ((drift[:, None] * hours).reshape(-1, len(flow)) if in_full else hours[:0], 0.01 * scale),
            (week == np.unique(week)[:, None], 0.05 * scale),
            (flow[None] ** 2 / scale, _TYPICAL_LOSS_SHARE),
        ]
        if in_full:
            groups += [
                (self.load * flow / scale, _TYPICAL_LOSS_SHARE / 2),
                (self.load**2 / scale, _TYPICAL_LOSS_SHARE * max(3, len(self.load) / 15)),
            ]
        priors = np.concatenate([np.full(len(terms), prior) for terms, prior in groups])
        return np.vstack([terms for terms, _ in groups], dtype=float), priors

    def _spread(self, flow: np.ndarray, noise: float) -> np.ndarray:
        """(T,) Standard deviation of the surplus: in step with the flow, and larger where readings are guessed."""
        return np.sqrt(noise**2 * (flow**2 + 0.25 * self.typical_flow**2) + self.guess_variance)

    def _noise_share(self, flow: np.ndarray, residual: np.ndarray, since_day: int = 0) -> float:
        """The residual as a share of the flow, where fewest readings are guessed."""
        rows = self.day >= since_day
        rows &= self.guess_variance <= np.median(self.guess_variance[rows])
        size = np.abs(residual[rows]) / np.sqrt(flow[rows] ** 2 + 0.25 * self.typical_flow**2)
        return max(float(np.sqrt(np.mean(np.minimum(size, np.quantile(size, 0.99)) ** 2))), _LEAST_NOISE)

    def _noise_model(self, flow: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """Each interval's deviation, and the residual's correlation from one interval to the next."""
        spread = self._spread(flow, self._noise_share(flow, residual))
        # Huber's weights keep a collector's glitch from steering the fit.
        spread *= np.maximum(1, np.abs(residual) / spread / 3)
        standard = residual / spread
        memory = standard[1:] @ standard[:-1] / max(standard @ standard, 1e-12)
        return spread, float(np.clip(memory, 0, 0.9))

    def _solve(self, terms: np.ndarray, priors: np.ndarray, spread: np.ndarray, memory: float) -> _Solution:
        """Generalised ridge regression, with first-order autoregressive noise."""
        carry = memory * (np.diff(self.rows) == 1)
        weight = 1 / (spread * np.sqrt(1 - memory**2))
        whitened, target = terms * weight, self.surplus * weight
        for series in (target, *whitened) if memory else ():  # row by row, which stays in the cache
            series[1:] -= carry * series[:-1]
        precision = whitened @ whitened.T + np.diag(priors**-2.0)
        unit = np.diag(precision) ** -0.5
        balanced = precision * unit * unit[:, None] + 1e-12 * np.eye(len(unit))
        inverse = cho_solve(cho_factor(balanced), np.diag(unit)) * unit[:, None]
        weights = inverse @ (whitened @ target)
        innovation = target - weights @ whitened
        freedom = len(target) - (len(priors) - np.sum(np.diag(inverse) / priors**2))
        noise = float(np.sqrt(innovation @ innovation / max(freedom, 1)))
        return _Solution(weights, inverse, whitened, innovation, self.surplus - weights @ terms, noise)

    def _by_day(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.day, prepend=-1)), axis=-1)

    def _split_changed_meters(self, solution: _Solution) -> bool:
        """Score-test a step in each coefficient on each day, and record the clearest steps. True if any is new."""
        n, days = len(self.load), np.unique(self.day)
        if len(days) <= 2 * _LEAST_DAYS_AFTER_STEP:
            return False
        terms = solution.whitened[: 2 * n]
        pull = np.cumsum(self._by_day(terms * solution.innovation), axis=1)
        before = np.cumsum(self._by_day(terms**2), axis=1)
        information = before * (1 - before / np.maximum(before[:, -1:], 1e-12))
        score = (pull**2 / (information + 1)).reshape(2, n, len(days)).sum(axis=0)[:, :-_LEAST_DAYS_AFTER_STEP]
        best = np.sqrt(score.max(axis=1)) / max(solution.noise, 1) * (self.since_day == 0)
        # One meter's step also disturbs its neighbours' scores, so the weaker ones wait for the next round.
        changed = best > max(_STEP_SCORE, 0.6 * best.max(initial=0))
        self.since_day[changed] = days[score.argmax(axis=1) + 1][changed]
        return bool(changed.any())

    def _summarise(self, solution: _Solution, terms: np.ndarray, flow: np.ndarray) -> Fit:
        n = len(self.load)
        own = slice(0, 2 * n + len(self.zero_meters))
        covariance = solution.inverse[own, own] * max(solution.noise, 1) ** 2
        # Errors clustered by day stay honest when the noise model is wrong; take whichever is larger.
        influence = solution.inverse[own] @ self._by_day(solution.whitened * solution.innovation)
        widen = np.sqrt(np.maximum((influence**2).sum(axis=1) / np.diag(covariance), 1))
        covariance = covariance * widen * widen[:, None]
        columns = np.arange(2 * n).reshape(2, n).T
        zero_load = np.full((n, 2), np.nan)
        zero_load[self.zero_meters] = np.column_stack([solution.weights[own], np.sqrt(np.diag(covariance))])[2 * n :]
        losses = slice(-2 * n - 1, None)
        technical_loss = np.full(len(self.feeder.supplied), np.nan)
        technical_loss[self.rows] = solution.weights[losses] @ terms[losses]
        days, place = np.unique(self.since_day, return_inverse=True)
        noise = np.array([self._noise_share(flow, solution.residual, day) for day in days])[place]
        return Fit(
            value=solution.weights[columns],
            covariance=meter_blocks(covariance, columns),
            since_day=self.since_day,
            zero_load=zero_load,
            technical_loss=technical_loss,
            unseen_share=np.sqrt(np.maximum(noise**2 - (1.5 * _COLLECTOR_NOISE) ** 2, 0)),
        )
