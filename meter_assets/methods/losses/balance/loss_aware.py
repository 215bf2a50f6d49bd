"""The default energy balance: a verdict on each meter or the reason why there is none, and the feeder's own trouble."""

import numpy as np

from meter_assets.methods.losses.balance import levels, troubles, unbilled, verdicts
from meter_assets.methods.losses.balance.collector import aligned_supply, on_one_phase, rough_gain
from meter_assets.methods.losses.balance.feeder import HONEST, Coefficients, Feeder
from meter_assets.methods.losses.balance.misreports import Misreports
from meter_assets.methods.losses.balance.regression import fit
from meter_assets.methods.losses.balance.window import Window

_ROWS_FOR_EACH_UNKNOWN = 2
_LEAST_DAYS = 5


def loss_aware(
    feeder: Feeder,
    *,
    significance: float = 0.001,
    meter_tolerance: float = 0.04,
    min_effect: float = 0.1,
    honest_within: float = 0.3,
) -> Coefficients:
    """Judge each meter on a feeder that has line losses, unmetered load, wrong clocks and a doubtful collector.

    A meter is accused when what it misreports is at least `min_effect` of its readings, and beyond `meter_tolerance`
    at the given significance. It is honest when an error of `honest_within` would have been seen. Otherwise we can't
    tell.
    """
    rows = np.isfinite(feeder.supplied)
    if not np.any(feeder.supplied[rows & feeder.in_last_week]):
        return Coefficients.unknown(feeder, "no_collector_readings")
    unknowns = 2 * len(feeder.reported) + 24 * 60 // feeder.minutes
    is_short = rows.sum() < _ROWS_FOR_EACH_UNKNOWN * unknowns or len(np.unique(feeder.day[rows])) < _LEAST_DAYS
    if is_short or not len(feeder.reported):
        return Coefficients.unknown(feeder, "too_little_data")

    # First the swings: whose readings does the gap follow?
    window = Window(feeder)
    supplied, collector_steps, clock_day = aligned_supply(window)
    scale = rough_gain(window, supplied)
    found = Misreports(window, fit(window, supplied / scale - window.net_load), scale)
    onset = found.onsets(min_effect)
    result = verdicts.accusations(feeder, found, onset, significance, meter_tolerance, min_effect)
    unbilled.from_swings(result, feeder, found, onset)
    is_phase = on_one_phase(result.value, result.error, result.verdict != HONEST)

    # Then the level of what they leave.
    corrected = window.reported.copy()
    for meter in sorted({*np.flatnonzero(result.direction.any(axis=1)), *found.patterns}):
        corrected[meter] += found.series(meter)
    rest = supplied / np.where(found.gain == 0, np.inf, found.gain)[:, None] + window.exported
    rest -= corrected.sum(axis=0) + window.guessed + found.technical_loss + found.clock_series()
    shortfalls = levels.match_shortfalls(window.kw(rest, window.has_supply), window.kw(corrected, window.measured))
    guessed, mean_kw = window.kw(window.guessed, window.has_supply), window.typical_flow * 60 / feeder.minutes
    # What a capped or bypassed meter hides is known only on average, and leaves the gap restless too.
    is_restless = found.is_restless and all(term.is_proportional or term.steps for term in found.fit.terms)
    hidden = levels.hidden_load(shortfalls.rest, guessed, mean_kw, is_restless=is_restless)

    verdicts.withhold_acquittals(result, found, onset, shortfalls.may_be_hidden, hidden is not None, honest_within)
    verdicts.withhold_unsupported(result, found, is_phase, shortfalls.may_be_hidden, rest)
    unbilled.from_levels(result, found, onset, shortfalls)
    result.gap, result.technical_loss = window.as_intervals(rest), window.as_intervals(found.technical_loss)
    result.gain = float(found.gain[-1])
    result.trouble = (
        troubles.wrong_gain(feeder, window, found.gain)
        or troubles.wrong_phase(result, is_phase)
        or troubles.hidden_load(result, window, hidden)
        or troubles.wrong_clock(window, collector_steps, clock_day)
    )
    return result
