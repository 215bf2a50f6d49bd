"""Random numbers addressed by key and position (SplitMix64), so any day can be drawn without those before it."""

import numpy as np

from meter_assets.methods.kernels import kernel

CHANCE_STREAM, YEAR_STREAM, RANK_STREAM, WEEK_STREAM, STATE_STREAM, SUBLEVEL_STREAM = range(1, 7)
LASTING_STREAM, PASSING_STREAM, WEATHER_STREAM, LENDER_STREAM, SIZE_STREAM, CONVERSION_STREAM = range(7, 13)
DRAW_STREAM = 13

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@kernel()
def random_bits(key: np.uint64, position: int) -> np.uint64:
    """64 random bits. They can serve as the key of a further stream."""
    bits = key + np.uint64(position) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@kernel()
def uniform(key: np.uint64, position: int) -> float:
    """A number strictly between 0 and 1."""
    return (np.int64(random_bits(key, position) >> np.uint64(12)) + 0.5) / 2.0**52


@kernel()
def uniforms(keys: np.ndarray, stream: int, first: int, count: int) -> np.ndarray:
    """(keys, count) numbers from position `first` of a numbered stream."""
    numbers = np.empty((len(keys), count))
    for row in range(len(keys)):
        key = random_bits(keys[row], stream)
        for column in range(count):
            numbers[row, column] = uniform(key, first + column)
    return numbers


def further_keys(keys: np.ndarray, stream: int, number: int) -> np.ndarray:
    """For each key, the one at a position of a numbered stream."""
    return uniforms(keys, stream, number, 1)[:, 0].view(np.uint64)
