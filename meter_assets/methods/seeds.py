"""Seeds that depend on the meter and the occasion, never on the order of work."""

import hashlib
from collections.abc import Iterable

import numpy as np


def stable_seed(*parts: object) -> int:
    """A 64-bit number from the text of `parts`, the same on every machine."""
    text = "\x1f".join(map(str, parts))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def meter_seeds(meters: Iterable[str], *parts: object) -> np.ndarray:
    """One uint64 for each meter, from its id and `parts` (say the site's seed and the week)."""
    occasion = stable_seed(*parts)
    return np.array([stable_seed(occasion, meter) for meter in meters], np.uint64)
