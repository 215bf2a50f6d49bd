"""The default energy balance: verdicts from the loss-aware regression, or the reason why there is none."""

import numpy as np
from scipy.special import ndtr, ndtri

from meter_assets.methods.losses.balance.feeder import Coefficients, Feeder, difference_error, unbilled_energy
from meter_assets.methods.losses.balance.model import COEFFICIENT_PRIOR, Fit, Regression

_ROWS_FOR_EACH_UNKNOWN = 2
_LEAST_DAYS = 5
# Homes keep similar hours, so an unmetered one is mistaken for a little more of each neighbour, however long we look.
_CHANCE_CORRELATION = 0.05
_NOISY_FEEDER = 0.01


def loss_aware(
    feeder: Feeder,
    *,
    significance: float = 0.001,
    meter_tolerance: float = 0.04,
    min_effect: float = 0.1,
    honest_within: float = 0.3,
) -> Coefficients:
    """Judge each meter on a feeder that has line losses, unmetered load, meter error and estimated readings.

    A meter is accused when a coefficient is at least `min_effect` in size and lies beyond `meter_tolerance` at the
    given significance. It is honest when both 95% intervals lie inside +-`honest_within`. Otherwise we can't tell.
    """
    rows = np.isfinite(feeder.supplied)
    if not np.any(feeder.supplied[rows & feeder.in_last_week]):
        return Coefficients.unknown(feeder, "no_collector_readings")
    unknowns = 2 * len(feeder.reported) + 24
    if rows.sum() < _ROWS_FOR_EACH_UNKNOWN * unknowns or len(np.unique(feeder.day[rows])) < _LEAST_DAYS:
        return Coefficients.unknown(feeder, "too_little_data")

    regression = Regression(feeder)
    fit = regression.fit()
    covariance = fit.covariance + _unseen_load_error(regression, fit)[:, :, None] ** 2 * np.eye(2)
    value, error = fit.value, np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    # The test is stricter for a change, whose day is the best of many tries, and beside a meter that may hide a load.
    may_hide_load = (regression.is_zero.mean(axis=1) > 0.1).any() or not regression.load.any(axis=1).all()
    level = np.where((fit.since_day > 0) | may_hide_load, significance / 100, significance)[:, None]
    is_off = (np.abs(value) - meter_tolerance > -ndtri(level / 2) * error) & (np.abs(value) >= min_effect)
    beta_error = difference_error(covariance)
    result = Coefficients(
        value=value.copy(),
        error=error,
        p_value=2 * ndtr(-np.abs(value / error)),
        direction=(np.sign(value) * is_off).astype(int),
        difference_error=beta_error,
        difference_p_value=2 * ndtr(-np.abs(value[:, 1] - value[:, 0]) / beta_error),
        status=np.full(len(value), "ok", object),
        since_day=fit.since_day,
        unbilled=unbilled_energy(feeder, value, covariance),
        technical_loss=fit.technical_loss,
    )
    _extend_to_whole_day(result, min_effect)
    is_vague = ~is_off.any(axis=1) & (np.abs(value) + 1.96 * error > honest_within).any(axis=1)
    result.status[is_vague] = np.where(fit.unseen_share > _NOISY_FEEDER, "unseen_load", "too_uncertain")[is_vague]
    _withhold_unidentified(result, feeder, fit, is_vague)
    return result


def _unseen_load_error(regression: Regression, fit: Fit) -> np.ndarray:
    """(N, 2) The bias that a load with no meter could leave in each coefficient."""
    swing = np.column_stack(
        [
            regression.load[:, rows].std(axis=1) if rows.any() else np.zeros(len(fit.value))
            for rows in regression.periods
        ]
    )
    # A change that was searched for may be just where the unseen load happened to resemble this meter.
    chance = _CHANCE_CORRELATION * np.where(fit.since_day > 0, 3, 1)
    return np.minimum(
        (chance * fit.unseen_share * regression.typical_flow)[:, None] / np.maximum(swing, 1e-9), COEFFICIENT_PRIOR
    )


def _extend_to_whole_day(result: Coefficients, min_effect: float) -> None:
    """A fault proved in one period holds in the other too, if that one points the same way and does not differ."""
    found = np.sign(result.direction.sum(axis=1))
    agrees = (result.value * found[:, None] >= min_effect) & (result.p_value < 0.05)
    all_day = agrees.all(axis=1) & (result.difference_p_value > 0.01)
    result.direction[all_day] = found[all_day, None]


def _withhold_unidentified(result: Coefficients, feeder: Feeder, fit: Fit, is_vague: np.ndarray) -> None:
    """Replace verdicts that the readings cannot support by the reason. Later rules take precedence."""
    # The last seven days, not the calendar week: on a Monday morning, any meter may have read zero so far.
    week = np.isfinite(feeder.supplied)
    week &= feeder.day > feeder.day[week][-1] - 7
    measured = feeder.measured[:, week]
    is_zero = measured & (feeder.reported[:, week] == 0)
    is_dead = (is_zero == measured).all(axis=1)
    is_unidentified = result.error > COEFFICIENT_PRIOR / 4
    result.status[is_vague & is_unidentified.all(axis=1)] = "collinear"

    # With a = -1 nothing that the meter records passes through this collector.
    is_elsewhere = (np.abs(result.value + 1) < 0.1 + 3 * result.error).all(axis=1) & (result.direction < 0).any(axis=1)
    # Energy that comes back while a meter reads zero is generation whose export nobody delivers to us.
    load, error = fit.zero_load.T
    reported = np.where(measured, feeder.reported[:, week], 0).sum(axis=1)
    result.status[load < -3 * error - 0.1 * reported / week.sum()] = "unmetered_export"
    result.status[is_elsewhere] = "not_on_this_feeder"
    result.status[is_dead] = "dead_meter"
    result.status[measured.mean(axis=1) < 0.25] = "too_few_readings"
    result.unbilled[result.status != "ok"] = np.nan

    hidden = np.column_stack([load, load - 1.96 * error, load + 1.96 * error])
    is_bypassed = (load > 5 * error) & (is_zero.sum(axis=1) * hidden[:, 1] > 0.05 * reported) & ~is_dead & ~is_elsewhere
    is_bypassed &= result.verdict != "under_reporting"
    result.status[is_bypassed] = "reads_zero_under_load"
    result.unbilled[is_bypassed] = (hidden * is_zero[:, feeder.in_last_week[week]].sum(axis=1, keepdims=True))[
        is_bypassed
    ]

    result.direction[result.status != "ok"] = 0
    for figures in (result.value, result.p_value, result.error):
        figures[is_unidentified] = np.nan
    for figures in (result.difference_error, result.difference_p_value):
        figures[is_unidentified.any(axis=1)] = np.nan
