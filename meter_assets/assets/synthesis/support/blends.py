"""Profiles of buildings and customers that have no smart meter, made from walks of other meters' models."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from meter_assets.assets.synthesis.support.history import profile_id, profile_keys
from meter_assets.methods.seeds import meter_seeds
from meter_assets.methods.synthesis.draws import LENDER_STREAM, uniforms
from meter_assets.methods.synthesis.lenders import Lenders

READINGS_AT_ONCE = 8_000_000

Walk = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # meters, keys and copy numbers to days


class Blend(NamedTuple):
    """A profile that is the sum of a walk of each source meter's model, times `scale`. It has one of the two ids."""

    meter_id: str | None
    building_id: str | None
    copy_number: int
    sources: list[str]
    scale: float

    @property
    def profile_id(self) -> str:
        kind = "unmetered" if self.building_id is None else "building"
        return profile_id(kind, str(self.building_id or self.meter_id), self.copy_number)


def customer_blends(customers: pd.DataFrame, lenders: Lenders, seed: int, copies: int = 1) -> list[Blend]:
    """For customers with no smart meter, by id: a lender of its class and size for each copy."""
    if not len(lenders.meters):
        return []
    sizes = customers["annual_kwh"].to_numpy()
    alike = lenders.alike(customers["customer_class"].to_numpy(object), sizes)
    choices = uniforms(meter_seeds(customers.index, seed, "lender"), LENDER_STREAM, 0, copies)
    return [
        Blend(customer, None, copy, [lenders.meters[lender]], size / lenders.annual_kwh[lender])
        for customer, size, options, choice in zip(customers.index, sizes, alike, choices, strict=True)
        for copy, lender in enumerate(options[(choice * len(options)).astype(int)], 1)
    ]


def sum_walks(
    blends: Sequence[Blend], walk: Walk, seed: int, readings: int
) -> Iterator[tuple[Sequence[Blend], np.ndarray]]:
    """The blends' load, a few at a time. `walk` gives days of `readings` values in all for each meter."""
    limit, start = max(1, READINGS_AT_ONCE // readings), 0
    while start < len(blends):
        sizes = np.array([len(blend.sources) for blend in blends[start : start + limit]])
        batch = blends[start : start + max(1, int((sizes.cumsum() <= limit).sum()))]
        meters = np.array([meter for blend in batch for meter in blend.sources], object)
        keys = profile_keys((f"{r.profile_id}:{n}" for r in batch for n in range(len(r.sources))), seed)
        owners = np.repeat(np.arange(len(batch)), sizes[: len(batch)])
        copies = np.array([blend.copy_number for blend in batch])[owners]
        totals: dict[int, np.ndarray] = {}
        for part in (slice(at, at + limit) for at in range(0, len(meters), limit)):
            for owner, days in zip(owners[part], walk(meters[part], keys[part], copies[part]), strict=True):
                totals[owner] = totals.get(owner, 0) + days
        yield batch, np.stack([totals[owner] * blend.scale for owner, blend in enumerate(batch)])
        start += len(batch)
