"""The ranking of leads, on arrays."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from meter_assets.methods.losses.inspection import classifier
from meter_assets.methods.losses.inspection.emulation import TAMPERING, emulate
from meter_assets.methods.losses.inspection.evidence import LONG_AGO, BalanceEvidence, Evidence, current_run
from meter_assets.methods.losses.inspection.history import LATELY, comparable, find_changes, peer_movement
from meter_assets.methods.losses.inspection.ranking import assess, ranks
from meter_assets.methods.losses.summaries import Figure, summarise_weeks
from meter_assets_tests.households import households

WEEK = date(2025, 4, 7)
COUNT, WEEKS = 240, 22
FOLD = np.arange(COUNT) % 2
HOUR = np.arange(48) / 2


@pytest.fixture(scope="module")
def clean():
    return households(COUNT, WEEKS).astype(np.float32)


@pytest.fixture(scope="module")
def networks(clean):
    return classifier.train(summarise_weeks(clean), clean[:, -84:], FOLD, seed=0)


def leads(days, networks=(), **known):
    return assess(Evidence(WEEK, summarise_weeks(days), **known), networks=networks, fold=FOLD[: len(days)])


def altered(days, effect, weeks=6):
    """The fleet with its first meter's last weeks changed."""
    days = days.copy()
    days[0, -7 * weeks :] = effect(days[0, -7 * weeks :])
    return days


def first_only(value, otherwise):
    return np.array([value] + [otherwise] * (COUNT - 1))


def naive_change(history, movement):
    weights = np.where(np.isfinite(history).all(axis=1), history[:, -1], 0)
    values, n = np.nan_to_num(history[:, :-1] - movement), len(history)
    moves = np.sort(np.abs(np.diff(values[weights > 0], axis=0)), axis=0)
    noise = moves[:-1].mean(axis=0) + 0.04 if len(moves) > 1 else 0.04
    best = (-1, -1, None)
    for week in range(n - 12, n):
        sides = slice(max(week - 10, 0), week), slice(week, week + 10)
        before, after = (weights[side].sum() for side in sides)
        if before >= 12 and after >= 6 and weights[week]:
            step = np.diff([np.average(values[side], axis=0, weights=weights[side]) for side in sides], axis=0)[0]
            counted = np.r_[step[: Figure.ZERO_SHARE].clip(max=0), step[Figure.ZERO_SHARE :]]
            strength = np.sum((counted / noise) ** 2) * before * after / (before + after)
            best = max(best, (strength, n - 1 - week, step), key=lambda found: found[0])
    return best[1:]


def test_the_change_search_equals_its_naive_twin(clean):
    days = altered(clean[:30], lambda kwh: kwh / 2)
    days[1, 60:100], days[1, -4:], days[2], days[3] = np.nan, np.nan, 0.25, np.nan
    history = comparable(summarise_weeks(days))
    movement = peer_movement(history)
    change = find_changes(history, movement, LATELY)
    assert change.weeks_ago[[0, 3]].tolist() == [5, -1]
    for meter in [0, 1, 2, 4, 5, 6]:
        weeks_ago, step = naive_change(history[meter], movement)
        assert change.weeks_ago[meter] == weeks_ago
        np.testing.assert_allclose(change.step[meter], step, atol=1e-5)


def test_a_run_survives_unknown_weeks():
    state = np.array([[0, 1, np.nan, 1], [1, 1, 1, 0], [np.nan, 1, 1, 1]])
    weeks, weeks_ago = current_run(state == 1, state == 0)
    assert (weeks.tolist(), weeks_ago[[0, 2]].tolist()) == ([2, 0, 3], [2, LONG_AGO])


@pytest.mark.parametrize("is_trained", [True, False])
def test_a_clean_fleet_has_no_strong_leads_even_when_everyone_uses_less(clean, networks, is_trained):
    days = clean.copy()
    days[:, -42:] *= 0.75
    for fleet in clean, days:
        assert set(leads(fleet, networks if is_trained else ()).confidence) <= {"none", "low"}


def test_thieves_in_the_training_data_are_still_ranked_first(clean):
    days, count = clean.copy(), len(TAMPERING)
    days[:count, -49:] = emulate(days[:count, -49:], TAMPERING, np.random.default_rng(5))
    trained = classifier.train(summarise_weeks(days), days[:, -84:], FOLD, seed=0)
    assert (ranks(leads(days, trained).score)[:count] <= count).sum() >= count - 1


def test_no_meter_is_scored_by_a_network_that_learnt_from_it(clean, monkeypatch):
    seen = []

    def examples(history, *_):
        meters = np.arange(len(history))
        return meters[:, None], meters, meters

    def fit(x, *_):
        seen.append(set(FOLD[x[:, 0]]))
        return classifier.Network(np.ones(1), np.ones(1))

    monkeypatch.setattr(classifier, "_examples", examples)
    monkeypatch.setattr(classifier, "_fit", fit)
    classifier.train(summarise_weeks(clean), clean[:, -84:], FOLD, seed=0)
    assert seen == [{1}, {0}]


def test_each_fold_is_scored_by_its_own_network(clean, networks):
    days = altered(clean, lambda kwh: 0.4 * kwh)
    blind = replace(networks[0], output=np.r_[0 * networks[0].output[:-1], -20])
    assert leads(days, [networks[0], blind]).confidence[0] == "high"
    assert leads(days, [blind, networks[1]]).score[0] < 0.5


def test_a_tiny_fleet_or_short_history_trains_nothing_but_still_finds_a_thief(clean):
    for days in clean[:10], clean[:, -42:]:
        assert classifier.train(summarise_weeks(days), days[:, -84:], FOLD[: len(days)], seed=0) == []
        result = leads(altered(days, lambda kwh: 0.3 * kwh, 3))
        assert (result.score.argmax(), result.confidence[0]) == (0, "medium")


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (lambda kwh: 0.4 * kwh, "% of its former use, with its base load at 4"),
        (lambda kwh: np.where((HOUR >= 8) & (HOUR < 20), 0.3 * kwh, kwh), "% of its former use from 08:00 to 20:00"),
        (lambda kwh: kwh * ((HOUR < 17) | (HOUR >= 22)), "read zero for about 5 hours a day"),
        (lambda kwh: kwh.clip(max=np.median(kwh)), "at its daily maximum for about 12 hours a day"),
    ],
)
def test_a_lead_says_what_since_when_and_how_much(clean, networks, effect, words):
    days = altered(clean, effect)
    result = leads(days, networks)
    assert (result.score.argmax(), result.confidence[0], result.weeks_ago[0]) == (0, "high", 5)
    assert words in result.reason[0]
    assert result.reason[0].endswith("since 3 March.")
    assert result.unbilled_kwh[0] == pytest.approx((clean - days).sum(), rel=0.3)


def test_a_part_week_and_old_tampering_still_give_a_lead(clean, networks):
    for weeks in 5, 16:
        days = altered(clean, lambda kwh: 0.35 * kwh, weeks)
        days[:, -6:] = np.nan
        result = leads(days, networks)
        assert (result.score.argmax(), result.weeks_ago[0]) == (0, weeks - 1)
        assert result.confidence[0] in ("high", "medium")


def test_tampering_that_has_stopped_is_no_lead(clean, networks):
    days = clean.copy()
    days[0, -70:-28] *= 0.4
    assert leads(days, networks).confidence[0] == "none"


def empty(kwh):
    return 0.6 * np.tile(np.sort(kwh, axis=1)[:, :8], 6)


def solar(kwh):
    return np.maximum(kwh - np.maximum(np.cos((HOUR - 12) * np.pi / 9), 0) * (np.abs(HOUR - 12) < 5), 0)


@pytest.mark.parametrize(
    ("effect", "weeks", "explanation"), [(empty, 2, "a holiday"), (empty, 8, "vacancy"), (solar, 8, "new solar panels")]
)
def test_an_innocent_explanation_is_named_and_rules_out_high_confidence(clean, networks, effect, weeks, explanation):
    convinced = [replace(net, output=np.r_[0 * net.output[:-1], 20]) for net in networks]
    result = leads(altered(clean, effect, weeks), convinced)
    assert (result.innocent_explanation[0], result.confidence[0]) == (explanation, "medium")


def test_a_change_that_hides_no_energy_is_a_weak_lead_at_most(clean, networks):
    result = leads(altered(clean, lambda kwh: kwh * np.where(HOUR < 8, 0.3, 1.4)), networks)
    assert (result.confidence[0], result.innocent_explanation[0][:10]) == ("low", "new habits")


def test_solar_with_export_is_no_lead(clean, networks):
    assert leads(altered(clean, solar), networks, is_exporting=first_only(True, False)).confidence[0] == "none"


def test_dead_stuck_silent_and_always_capped_meters_need_no_training(clean):
    days = clean[:5].copy()
    days[0, -28:], days[1, -28:], days[2, -28:] = 0, 0.1, np.nan
    days[3] = days[3].clip(max=np.median(days[3]))
    result = leads(days, silent_weeks=np.array([0, 0, 4, 0, 0]))
    assert result.evidence.tolist() == ["dead", "stuck", "silent", "misshapen", None]
    assert result.confidence.tolist() == ["medium", "high", "low", "low", "none"]
    assert all("since 17 March" in reason for reason in result.reason[:3])
    assert result.unbilled_kwh[0] == pytest.approx(clean[0, -28:].sum(), rel=0.2)


def test_a_register_that_keeps_running_ahead_is_a_sure_lead_and_one_bad_read_is_not(clean):
    mismatch = np.array([[0, 40, np.nan, 45], [0, 0, 0, 40], [0, 40, 0, 0]])
    result = leads(clean[:3], register_mismatch=mismatch)
    assert result.confidence.tolist() == ["high", "medium", "none"]
    assert result.reason[0] == "Has a register that advanced 85 kWh more than its intervals add up to since 24 March."


def test_the_collector_convicts_and_acquits(clean, networks):
    days = altered(clean, lambda kwh: 0.4 * kwh)
    nobody, weeks = np.zeros(COUNT, bool), np.full(COUNT, 5)
    coefficients = np.tile([np.nan, 1 / 0.42 - 1], (COUNT, 1))
    direction = np.roll(first_only(1, 0), 1)
    balance = BalanceEvidence(direction, coefficients, nobody, nobody, 0.5 * direction, weeks, weeks + 1)
    result = leads(days, networks, balance=balance)
    assert result.confidence[:2].tolist() == ["low", "high"]
    assert result.reason[1] == "Reads about 42% of its use at peak hours since 3 March, by its feeder's balance."
    assert result.unbilled_kwh[1] == pytest.approx(0.5 * clean[1, -42:].sum(), rel=1e-3)


def test_weak_evidence_moves_the_score(clean, networks):
    days = altered(clean, lambda kwh: 0.8 * kwh)
    alone = leads(days, networks).score[0]
    assert leads(days, networks, confirmed_days=first_only(1.0, 0.0)).score[0] > alone
    assert leads(days, networks, is_unlike_peers=first_only(True, False)).score[0] > alone


def test_a_cleared_meter_stays_down_until_there_is_new_evidence(clean, networks):
    days = altered(clean, lambda kwh: 0.5 * kwh, 12)
    visit = {
        "visited_on": first_only("2025-02-12", "NaT").astype("datetime64[D]"),
        "outcome": first_only("clear", None),
    }
    assert leads(days, networks).confidence[0] == "high"
    cleared = leads(days, networks, **visit)
    assert (cleared.confidence[0], cleared.reason[0]) == (
        "none",
        "Inspected on 12 February: cleared. Nothing new since.",
    )
    again = leads(altered(days, lambda kwh: 0.4 * kwh, 4), networks, **visit)
    assert (again.score.argmax(), again.weeks_ago[0]) == (0, 3)


def test_a_fault_found_and_not_mended_returns_to_the_list(clean):
    days = altered(clean, lambda kwh: 0 * kwh + 0.1, 12)[:2]
    visits = [np.array([day, "NaT"], "datetime64[D]") for day in ("2025-03-26", "2025-02-12")]
    outcome = np.array(["fault", None])
    assert [leads(days, visited_on=visit, outcome=outcome).confidence[0] for visit in visits] == ["none", "high"]


def test_what_cannot_be_judged_has_a_status_and_no_rank(clean, networks):
    days = clean[:6].copy()
    days[0, :-7], days[1], days[2], days[3], days[4, :, 1:] = np.nan, np.nan, 0, 1e12, np.nan
    result = leads(days, networks)
    assert result.status.tolist() == [
        "too_little_history",
        "no_recent_readings",
        "ok",
        "ok",
        "no_recent_readings",
        "ok",
    ]
    assert np.isnan(ranks(result.score)).tolist() == (result.status != "ok").tolist()
    assert not {"high", "medium"} & set(result.confidence)


def test_pathological_meters_do_not_spoil_the_training(clean):
    days = altered(clean[:80], lambda kwh: 0.3 * kwh)
    days[1], days[2], days[3], days[4, :, ::5], days[5, ::2] = 1e12, 0.2, 1e-9, np.nan, 0
    trained = classifier.train(summarise_weeks(days), days[:, -84:], FOLD[:80], seed=0)
    result = leads(days, trained)
    assert (len(trained), np.nanargmax(result.score)) == (2, 0)


def test_a_mild_spell_accuses_no_heated_home_but_a_thief_among_them_is_found(clean, networks):
    """A sixth of the fleet heats all day, and from five weeks ago needs a third of the heat."""
    heat = np.where(np.arange(7 * WEEKS) < 7 * (WEEKS - 5), 0.9, 0.3)[:, None]
    days = clean.copy()
    days[:40] += heat * np.random.default_rng(0).gamma(20, 1 / 20, days[:40].shape)
    found = leads(altered(days, lambda kwh: 0.2 * kwh, weeks=5), networks)
    assert ranks(found.score)[0] == 1
    assert set(found.confidence[1:40]) <= {"none", "low"}
