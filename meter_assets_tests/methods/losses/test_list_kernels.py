"""The inspection list's small kernels against their naive twins."""

import numpy as np

from meter_assets.methods.losses.inspection.correlated_meters import PER_DAY, PER_WEEK, UNKNOWN, _swings
from meter_assets.methods.losses.inspection.features import lowest_hours
from meter_assets.methods.losses.inspection.network import Network


def test_the_lowest_hours_are_those_with_the_largest_t_statistic():
    steps = np.random.default_rng(0).normal(size=(20, 24)).astype(np.float32)

    def contrast(step, start, length):
        inside, outside = np.split(np.roll(step.astype(float), -start), [length])
        return (inside.mean() - outside.mean()) / np.sqrt(1 / length + 1 / (24 - length))

    spans = [(start, length) for length in range(2, 23) for start in range(24)]
    naive = [min(spans, key=lambda span: contrast(step, *span)) for step in steps]
    assert list(zip(*lowest_hours(steps), strict=True)) == naive


def test_swings_are_departures_from_the_usual_day_of_unit_length():
    rng = np.random.default_rng(0)
    weeks = rng.integers(-127, 128, (5, 3, PER_WEEK)).astype(np.int8)
    weeks[rng.random(weeks.shape) < 0.2], weeks[3], weeks[4] = UNKNOWN, UNKNOWN, 7
    days = np.where(weeks == UNKNOWN, np.nan, weeks)[:3].reshape(3, -1, PER_DAY)
    naive = np.nan_to_num(days - np.nanmean(days, axis=1, keepdims=True)).reshape(3, -1)
    np.testing.assert_allclose(_swings(weeks)[:3], naive / np.linalg.norm(naive, axis=1, keepdims=True), atol=1e-6)
    assert not _swings(weeks)[3:].any()


def test_logits_are_the_matrix_products_and_the_same_in_any_batch():
    rng = np.random.default_rng(0)
    x, hidden, output = (rng.normal(size=shape).astype(np.float32) for shape in ((9, 11), (12, 6), (7, 3)))
    network = Network(hidden, output)
    naive = np.maximum(x @ hidden[:-1] + hidden[-1], 0) @ output[:-1] + output[-1]
    np.testing.assert_allclose(network.logits(x), naive, atol=1e-5)
    np.testing.assert_array_equal(network.logits(x[4:5]), network.logits(x)[4:5])
