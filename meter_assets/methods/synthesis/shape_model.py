"""The lower level of the calendar model, as data: how a day's energy is spread over its hours.

Days are sorted into states by their energy, working and rest days apart. Each state has the quantiles of load at
every time of day. A load's place among them, as a normal score, is a lean that depends on the month, the weekday
and the hour, plus a remainder that follows a Markov chain.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from meter_assets.methods.synthesis.calendar import DAY_KINDS, MONTHS

STATES_A_SIDE = 5
HOURS = 24
BANDS = 4
"""Parts of the day with a chain of their own."""
TRENDS = 3
"""Whether the last few hours were low, ordinary or high: a memory that a plain chain lacks."""
TREND_EDGE = 0.28
TREND_HOURS = 3.0

SCORE_LIMIT = 2.25
KNOTS = 13
"""Quantiles are kept at evenly spaced normal scores from -SCORE_LIMIT to SCORE_LIMIT."""
KNOTS_A_SCORE = (KNOTS - 1) / (2 * SCORE_LIMIT)
LEAN_STEPS = 64.0
"""Leans and spreads are stored in 64ths of a standard deviation."""

FINE = 1024
FINE_SCORES = ndtri((np.arange(FINE) + 0.5) / FINE).astype(np.float32)
RANK_STARTS = np.array([0, 80, 224, 400, 592, 768, 896, 976, FINE])
"""The chain's states, as ranges of FINE_SCORES. They narrow towards the top, where the peaks are."""
RANKS = len(RANK_STARTS) - 1


class ShapeModel(NamedTuple):
    """One row for each meter; a named tuple so that kernels can take it whole."""

    load_range: np.ndarray
    """The least and greatest kWh in an interval."""
    state_limits: np.ndarray
    """(side, state): the most daily kWh of each state, infinite from the last state on. Side 1 is rest days."""
    quantiles: np.ndarray
    """(side, state, slot, knot): 255 x the square root of the load's place in `load_range`."""
    month_lean: np.ndarray
    kind_lean: np.ndarray
    spread: np.ndarray
    """(hour): the standard deviation that the leans leave."""
    transitions: np.ndarray
    """(band, trend, rank, next rank): cumulative probability out of 255."""


def empty_shapes(meters: int, slots: int) -> ShapeModel:
    """Zeroed arrays of the right shapes and types."""
    return ShapeModel(
        load_range=np.zeros((meters, 2), np.float32),
        state_limits=np.zeros((meters, 2, STATES_A_SIDE), np.float32),
        quantiles=np.zeros((meters, 2, STATES_A_SIDE, slots, KNOTS), np.uint8),
        month_lean=np.zeros((meters, MONTHS, HOURS), np.int8),
        kind_lean=np.zeros((meters, DAY_KINDS, HOURS), np.int8),
        spread=np.zeros((meters, HOURS), np.int8),
        transitions=np.zeros((meters, BANDS, TRENDS, RANKS, RANKS), np.uint8),
    )
