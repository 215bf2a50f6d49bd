"""A feeder's customers, and the metered ones that play the part of each in a draw."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from meter_assets.methods.synthesis.draws import LENDER_STREAM, SIZE_STREAM, uniforms
from meter_assets.methods.synthesis.lenders import Lenders

_NEVER = 1_000_000  # times lent, for a lender that has nothing to lend


class Customers(NamedTuple):
    """One row for each. `annual_kwh` may be NaN. `size_error` is the deviation of its logarithm.

    `keys` fix a customer's random draws. The flats of a building share `size_keys`, since they are wrong together.
    """

    ids: np.ndarray
    classes: np.ndarray
    annual_kwh: np.ndarray
    size_error: np.ndarray
    keys: np.ndarray
    size_keys: np.ndarray

    def take(self, rows: np.ndarray) -> "Customers":
        return Customers(*(column[rows] for column in self))

    def followed_by(self, others: "Customers") -> "Customers":
        return Customers(*(np.concatenate(pair) for pair in zip(self, others, strict=True)))


class Cast(NamedTuple):
    """As (draws, customers): each one's lender, what its load is scaled by, and how often it was lent before."""

    lender: np.ndarray
    scale: np.ndarray
    repeat: np.ndarray


def cast(customers: Customers, lenders: Lenders, draws: int, neighbours: np.ndarray, has_load: np.ndarray) -> Cast:
    """Draw lenders for some of a feeder's customers, among those that `has_load`.

    A load that appears twice on a feeder would coincide with itself. So a lender is used again only when all that
    are alike have been, and the feeder's metered `neighbours`, given by id, count as used.
    """
    uses = np.tile(np.where(has_load, among(lenders.meters, neighbours), _NEVER), (draws, 1))
    choices, every = uniforms(customers.keys, LENDER_STREAM, 0, draws), np.arange(draws)
    lender, repeat = np.zeros((2, draws, len(customers.ids)), int)
    for customer, alike in enumerate(lenders.alike(customers.classes, customers.annual_kwh)):
        pool = alike if has_load[alike].any() else np.flatnonzero(has_load)
        options = pool[((choices[customer, :, None] * len(pool)).astype(int) + np.arange(len(pool))) % len(pool)]
        chosen = lender[:, customer] = options[every, uses[every[:, None], options].argmin(axis=1)]
        repeat[:, customer] = uses[every, chosen]
        uses[every, chosen] += 1
    error = customers.size_error * ndtri(uniforms(customers.size_keys, SIZE_STREAM, 0, draws)).T
    scale = customers.annual_kwh / lenders.annual_kwh[lender] * np.exp(error - customers.size_error**2 / 2)
    return Cast(lender, np.where(np.isnan(scale), 1.0, scale), repeat)


def among(ids: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`np.isin` for texts, which it would compare pair by pair."""
    wanted = set(others)
    return np.array([one in wanted for one in ids], bool)
