"""Seeds that depend on the meter and the occasion, never on the order of work."""

import hashlib
from collections.abc import Iterable

import numpy as np

_BETWEEN = "\x1f"


def stable_seed(*parts: object) -> int:
    """A 64-bit number from the text of `parts`, the same on every machine."""
    return int.from_bytes(_digest(_BETWEEN.join(map(str, parts))), "little")


def meter_seeds(meters: Iterable[str], *parts: object) -> np.ndarray:
    """One uint64 for each meter, from its id and `parts` (say the site's seed and the week)."""
    occasion = f"{stable_seed(*parts)}{_BETWEEN}"
    digests = b"".join(_digest(f"{occasion}{meter}") for meter in meters)
    return np.frombuffer(digests, "<u8").astype(np.uint64)


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=8).digest()
