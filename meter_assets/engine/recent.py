"""A bounded memory of decoded table-weeks, so that assets in one process don't each decode the same files."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

import numpy as np

Arrays = tuple[np.ndarray, ...]

_LIMIT_BYTES = 256 * 2**20
_kept: OrderedDict[Hashable, Arrays] = OrderedDict()
_guard = threading.Lock()


def recall(key: Hashable, decode: Callable[[], Arrays]) -> Arrays:
    """The arrays kept under `key`, decoding them first if need be. They are shared, and so read-only."""
    with _guard:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
    arrays = decode()
    for array in arrays:
        array.flags.writeable = False
    with _guard:
        _kept[key] = arrays
        size = sum(array.nbytes for kept in _kept.values() for array in kept)
        while size > _LIMIT_BYTES:
            size -= sum(array.nbytes for array in _kept.popitem(last=False)[1])
    return arrays


def key_of(meters: np.ndarray) -> int:
    return hash(tuple(meters))
