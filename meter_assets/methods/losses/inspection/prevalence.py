"""How common tampering is in this fleet, judged from the fleet's own changes."""

import numpy as np

from meter_assets.methods.losses.inspection.catalogue import IS_TAMPERING
from meter_assets.methods.losses.inspection.training import WEEKLY_RATES

_PRIOR_CASES = 5  # the catalogue's rate weighs as much as this many cases
_PRIOR_CASES_IN_A_SPELL = 1  # and the fleet's year as much as this many, against the weeks near an onset
_SPELL_WEEKS = 5
_NOTICED = 0.85  # of tampering, that makes a change worth weighing; the rest is there all the same
_LIMITS = (0.4, 15.0)  # so that a calm fleet still has leads, and a wave of honest change can't feed on itself
_ROUNDS = 20


def tampering_rates(meter: np.ndarray, onset: np.ndarray, odds: np.ndarray, searched: np.ndarray) -> np.ndarray:
    """(W,) The rate at which tampering began in each week, as a multiple of the catalogue's.

    By expectation and maximisation: at that rate, the changes' chances add up to the cases that it predicts.
    `searched` (W,) counts the meters in which a change could have been found.
    """
    weeks = np.arange(len(searched))
    predicted = _NOTICED * WEEKLY_RATES[IS_TAMPERING].sum() * searched
    nearness = np.maximum(1 - np.abs(weeks[:, None] - weeks) / _SPELL_WEEKS, 0)
    rates = np.ones(len(weeks))
    for _ in range(_ROUNDS):
        scaled = odds * rates[onset]
        cases = np.bincount(onset, scaled / (1 + np.bincount(meter, scaled)[meter]), len(weeks))
        overall = (cases.sum() + _PRIOR_CASES) / (predicted.sum() + _PRIOR_CASES)
        rates = (nearness @ cases + _PRIOR_CASES_IN_A_SPELL * overall) / (
            nearness @ predicted + _PRIOR_CASES_IN_A_SPELL
        )
        rates = rates.clip(*_LIMITS)
    return rates
