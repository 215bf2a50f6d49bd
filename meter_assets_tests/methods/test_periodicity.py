import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from meter_assets.methods.periodicity import autocorrelation, main_periods, periodogram, scalogram, significance_level


def wave(period, days):
    return np.sin(2 * np.pi * np.arange(days) / period)


def noise(days, seed=0, memory=0.0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=days))


def periods_in(series, **options):
    spectrum = periodogram(series)
    return spectrum.periods[main_periods(spectrum, **options)]


def test_autocorrelation_agrees_with_statsmodels():
    series = 10 + wave(7, 200) + noise(200)
    np.testing.assert_allclose(autocorrelation(series, 40), acf(series, nlags=40), atol=1e-12)


def test_a_weekly_routine_shows_through_gaps():
    series = 10 + 2 * wave(7, 200) + noise(200)
    series[50:75] = np.nan
    correlations = autocorrelation(series, 10)
    assert correlations[2:].argmax() + 2 == 7
    assert correlations[7] > significance_level(175)
    assert periods_in(series) == pytest.approx([7])


def test_chance_passes_the_significance_level_one_time_in_twenty():
    correlations = np.array([autocorrelation(noise(1000, seed), 20)[1:] for seed in range(100)])
    assert (np.abs(correlations) > significance_level(1000)).mean() == pytest.approx(0.05, abs=0.015)


def test_the_periodogram_is_equation_2_5():
    series, time = noise(70), np.arange(70)
    rest = series - np.polyval(np.polyfit(time, series, 1), time)
    spectrum = periodogram(series)
    expected = [abs((rest * np.exp(-2j * np.pi * time / period)).sum()) ** 2 / 70 for period in spectrum.periods]
    np.testing.assert_allclose(spectrum.power, expected)


def test_the_thesis_consumer_gives_the_periods_of_its_table_2_2():
    series = 10 + 3 * wave(7, 1125) + 2.2 * wave(375, 1125) + 1.5 * wave(3.5, 1125) + noise(1125)
    spectrum = periodogram(series, cycle=1)
    assert spectrum.periods[main_periods(spectrum)] == pytest.approx([6.988, 375.0, 3.505], abs=0.001)


@pytest.mark.parametrize(("period", "days"), [(7, 42), (7, 368), (14, 200), (3.5, 100)])
def test_a_planted_period_is_found_on_a_trend(period, days):
    series = np.linspace(10, 30, days) + 3 * wave(period, days) + noise(days)
    assert periods_in(series) == pytest.approx([period])


@pytest.mark.parametrize("memory", [0, 0.8])
@pytest.mark.parametrize("days", [28, 91, 364])
def test_noise_seldom_has_a_main_period(days, memory):
    assert np.mean([len(periods_in(noise(days, seed, memory))) > 0 for seed in range(200)]) <= 0.05
    assert len(periods_in(noise(days, 0, memory), significance=None))


def test_the_scalogram_is_equation_2_7():
    series = noise(120)
    found, centred = scalogram(series), series - series.mean()
    for row in (8, 14, 25):
        scale = found.periods[row] / 1.03304
        eta = (np.arange(120) - np.arange(120)[:, None]) / scale
        wavelet = np.pi**-0.25 * np.exp(6j * eta - eta**2 / 2) / np.sqrt(scale)
        np.testing.assert_allclose(found.power[row], np.abs(wavelet.conj() @ centred) ** 2 / series.var(), atol=1e-3)


def test_the_scalogram_says_when_each_period_was_present():
    series = np.concatenate([wave(7, 180), wave(20, 180)]) + 0.3 * noise(360)
    series[300] = np.nan
    found = scalogram(series)
    assert found.periods[found.power[:, [90, 270]].argmax(axis=0)] == pytest.approx([7, 20], rel=0.06)
    weekly = found.power[np.abs(found.periods - 7).argmin()]
    assert weekly[90] > found.significant_power > weekly[270]
    assert np.isnan(weekly[300])
    assert found.cone[0] < 2 < 100 < found.cone[180]


def test_noise_is_significant_at_one_point_in_twenty():
    found = scalogram(noise(8000))
    assert (found.power[3:20] > found.significant_power).mean() == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("series", [np.full(60, 0.1), np.zeros(60), np.full(60, np.nan), np.array([3.0])])
def test_a_series_that_never_varies_has_no_cycles(series):
    assert np.isnan(autocorrelation(series, 10)).all()
    assert not len(periods_in(series))
    assert np.isnan(scalogram(series).power).all()
