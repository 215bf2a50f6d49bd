"""A feeder's load on days that have readings: what was measured, and like customers' readings for the rest."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from meter_assets.methods.planning.customers import Customers, cast
from meter_assets.methods.synthesis.draws import SIZE_STREAM, uniforms
from meter_assets.methods.synthesis.lenders import Lenders
from meter_assets.methods.synthesis.stand_ins import YEAR_DAYS

_SHIFTS = np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])  # intervals by which a load is moved each time it is lent again
_SEASON_SWING = 0.2  # the deviation of a week's energy from the year's mean, in a fleet of homes
_LEAST_SUPPLIED = 0.8  # of what its meters recorded, for a collector to be believed
_FEWEST_COMPARED = 24  # intervals, to scale the customers' load to the collector's


class Readings(NamedTuple):
    """kWh as (customers, intervals), NaN where unknown. Where `is_guessed`, only the energy is to be believed."""

    kwh: np.ndarray
    is_guessed: np.ndarray

    @property
    def measured(self) -> np.ndarray:
        return np.where(self.is_guessed, np.nan, self.kwh)


class Pool(NamedTuple):
    """Lenders with their kWh, (lenders, shifts, intervals). Those that `has_load` share their gaps.

    `season` is a factor on what is lent in each draw.
    """

    lenders: Lenders
    shifted: np.ndarray
    has_load: np.ndarray
    season: np.ndarray | float = 1.0

    @classmethod
    def of(cls, lenders: Lenders, kwh: np.ndarray) -> "Pool":
        """Intervals that most lenders lack, such as those still to come, are NaN for all. Other gaps rule one out."""
        is_known = ~np.isnan(kwh)
        counts = is_known.sum(axis=0)
        is_covered = 2 * counts > counts.max(initial=0)
        has_load = is_known[:, is_covered].all(axis=1) & is_covered.any()
        reach, covered = _SHIFTS.max(), np.flatnonzero(is_covered)
        padded = np.pad(np.nan_to_num(kwh), ((0, 0), (reach, reach)), "wrap").astype(np.float32)
        if len(covered) < len(is_covered):
            padded[:, reach:-reach][:, ~is_covered] = np.nan
        return cls(lenders, sliding_window_view(padded, kwh.shape[1], axis=1), has_load)

    def lend(self, lender: np.ndarray, repeat: np.ndarray) -> np.ndarray:
        moved, plain = (self.shifted[lender, _SHIFTS.max() + shift] for shift in (_SHIFTS[repeat % len(_SHIFTS)], 0))
        return np.where(np.isnan(moved) | np.isnan(plain), plain, moved) if repeat.any() else plain


def draw_load(customers: Customers, readings: Readings, pool: Pool, is_present: np.ndarray) -> np.ndarray:
    """The summed kWh, (draws, intervals), of the customers that `is_present`, (draws, customers), in each draw.

    It is NaN where a customer's load is unknown and there is none to borrow.
    """
    measured, draws = readings.measured, len(is_present)
    is_unknown, is_always = np.isnan(measured), is_present.all(axis=0)
    total = np.tile(np.nansum(measured[is_always], axis=0), (draws, 1))
    for customer in np.flatnonzero(~is_always):
        total += is_present[:, customer, None] * np.nan_to_num(measured[customer])
    borrowers = np.flatnonzero(is_unknown.any(axis=1))
    if not len(borrowers) or not pool.has_load.any():
        return np.where(is_unknown.any(axis=0), np.nan, total)

    neighbours = customers.ids[~is_unknown.all(axis=1)]
    parts = cast(customers.take(borrowers), pool.lenders, draws, neighbours, pool.has_load)
    for column, customer in enumerate(borrowers):
        lent = (
            pool.lend(parts.lender[:, column], parts.repeat[:, column])
            * (parts.scale[:, column] * np.resize(pool.season, draws))[:, None]
        )
        if (has_energy := is_unknown[customer] & ~np.isnan(readings.kwh[customer])).any():
            lent[:, has_energy] = _with_energy(lent[:, has_energy], readings.kwh[customer, has_energy])
        np.add(total, lent, out=total, where=is_unknown[customer] & is_present[:, customer, None])
    return total


def unknown_season(days_seen: int, draws: int, key: np.uint64) -> np.ndarray:
    """A factor for each draw, since a short history does not show how far its season is from the year's mean."""
    deviation = _SEASON_SWING * max(1 - days_seen / YEAR_DAYS, 0)
    return np.exp(deviation * ndtri(uniforms(np.array([key]), SIZE_STREAM, 0, draws)[0]))


def is_credible(supplied: np.ndarray, metered: np.ndarray) -> bool:
    """A collector that records less than the meters behind it, net of export, is dead or wrongly scaled."""
    is_measured = ~np.isnan(supplied)
    shortfall = (metered - supplied)[is_measured].sum()
    return bool(
        np.abs(supplied[is_measured]).sum() > 0
        and shortfall <= (1 - _LEAST_SUPPLIED) * np.abs(metered[is_measured]).sum()
    )


def unlisted_load(supplied: np.ndarray, drawn: np.ndarray) -> float:
    """The mean kWh in an interval that a collector records beyond the customers: losses, and whoever is not listed."""
    gap = supplied - drawn.mean(axis=0)
    return float(np.nanmean(gap)) if np.isfinite(gap).sum() >= _FEWEST_COMPARED else 0.0


def _with_energy(lent: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The lent shapes with the estimate's energy. The estimate stays where nothing was lent."""
    is_lent = ~np.isnan(lent[0])
    energy = lent[:, is_lent].sum(axis=1, keepdims=True)
    scaled = lent * (estimate[is_lent].sum() / np.where(energy > 0, energy, np.nan))
    return np.where(np.isnan(scaled), estimate, scaled)
