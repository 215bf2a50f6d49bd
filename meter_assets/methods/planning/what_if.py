"""Turn a share of one class of customers into another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meter_assets.methods.planning.customers import Customers
from meter_assets.methods.synthesis.draws import CONVERSION_STREAM, uniforms
from meter_assets.methods.synthesis.lenders import Lenders

FEWEST_TO_COPY = 8  # meters of a class; with fewer, a plan would rest on the habits of a handful


class Conversion(NamedTuple):
    """In each draw, a customer of `from_class` has the chance `share` of being one of `to_class`."""

    from_class: str
    to_class: str
    share: float


def converted(
    customers: Customers, conversions: Sequence[Conversion], lenders: Lenders, draws: int
) -> tuple[Customers, np.ndarray]:
    """The customers, then what they may turn into; and who is present, as (draws, those).

    A customer keeps its rank: one of the larger homes turns into one of the larger homes with a heat pump.
    """
    chance = uniforms(customers.keys, CONVERSION_STREAM, 0, draws).T
    everyone, stays, arrivals = customers, np.ones(chance.shape, bool), []
    taken: dict[str, float] = {}
    for number, (old, new, share) in enumerate(conversions, 1):
        rows, floor = np.flatnonzero(customers.classes == old), taken.get(old, 0.0)
        taken[old] = floor + share
        turns = (chance[:, rows] >= floor) & (chance[:, rows] < taken[old])
        stays[:, rows] &= ~turns
        arrivals.append(turns)
        old_sizes, new_sizes = (np.sort(lenders.annual_kwh[lenders.of_class(name)]) for name in (old, new))
        rank = np.interp(customers.annual_kwh[rows], old_sizes, _ranks(old_sizes))
        everyone = everyone.followed_by(
            customers.take(rows)._replace(
                ids=np.full(len(rows), None),
                classes=np.full(len(rows), new, object),
                annual_kwh=np.interp(rank, _ranks(new_sizes), new_sizes),
                size_error=np.zeros(len(rows)),
                keys=customers.keys[rows] + np.uint64(number),
            )
        )
    return everyone, np.hstack([stays, *arrivals])


def _ranks(ordered: np.ndarray) -> np.ndarray:
    return (np.arange(len(ordered)) + 0.5) / len(ordered)
