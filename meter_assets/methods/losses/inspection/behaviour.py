"""Evidence from a change in a meter's own readings: how much it looks like tampering, and what else it could be."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
from scipy.special import expit

from meter_assets.methods.losses.inspection.classifier import Network, features
from meter_assets.methods.losses.inspection.evidence import Evidence, Finding
from meter_assets.methods.losses.inspection.history import (
    EARLIER,
    LATELY,
    Change,
    comparable,
    find_changes,
    peer_movement,
)
from meter_assets.methods.losses.inspection.look_alikes import shared_part
from meter_assets.methods.losses.summaries import BAND_HOURS, BANDS, Figure

# The networks learn from about as many thieves as honest meters; a real fleet has far fewer.
_PRIOR_LOG_ODDS = -3.0
_UNTRAINED_ALONE, _UNTRAINED_BESIDE = 0.8, 0.3
_ANY_FALL = 0.005
_NO_LEAD = 0.05
_MEANS, _FLOORS = slice(Figure.BAND, Figure.BAND_LOW), slice(Figure.BAND_LOW, Figure.ZERO_SHARE)


def changed_readings(
    evidence: Evidence, peers: np.ndarray, networks: Sequence[Network], fold: np.ndarray, first_week: np.ndarray
) -> tuple[Finding, np.ndarray]:
    """The finding, and which meters had the history for it. Each meter's weeks before its `first_week` are ignored."""
    history, movement = comparable(evidence.summaries), peer_movement(peers)
    history[np.arange(history.shape[1]) < first_week[:, None], Figure.DAYS] = 0
    lately, earlier = (find_changes(history, movement, span) for span in (LATELY, EARLIER))
    support = _support(evidence)
    strengths = _strength(lately, support, networks, fold), _strength(earlier, support - 1.5, networks, fold)
    change = _choose(strengths[1] > strengths[0], earlier, lately)

    is_current = (history[:, -3:, Figure.DAYS] > 0).any(axis=1)
    is_judged = (change.weeks_ago >= 0) & is_current
    hours = evidence.hours_since(change.weeks_ago)
    expected = np.exp(change.before[:, [Figure.MEAN]].astype(float) + movement[:, Figure.MEAN])
    unbilled = np.maximum((np.nan_to_num(expected - evidence.figure(Figure.MEAN)) * hours).sum(axis=1), 0)
    reads_no_less = unbilled < 0.05 * (np.nan_to_num(expected) * hours).sum(axis=1)
    is_exporting = evidence.given(evidence.is_exporting, False)
    innocent, discount = _innocent_explanation(change, movement, is_exporting, reads_no_less)
    strength = np.maximum(*strengths) * discount * is_judged
    shared = shared_part(change, strength > _NO_LEAD, peers, movement)
    strength = np.minimum(strength, np.maximum(strength * (1 - np.clip((shared - 0.2) / 0.4, 0, 1)), _NO_LEAD))
    innocent = np.where(shared > 0.3, "the weather or the season: meters like it changed too", innocent)

    def describe(m: int) -> str:
        return f"{_describe(change.step[m], change.after[m])}{evidence.since(change.weeks_ago[m])}"

    return Finding("history", strength, change.weeks_ago, unbilled, describe, innocent), is_judged


def untrained_log_odds(change: Change) -> np.ndarray:
    """How far the change goes beyond the meter's noise in any way that habits seldom bring about.

    Living differently leaves the base load alone. So a fall counts only as far as the floor falls with the mean, over
    the whole day or in some band of it; and new zeros or a new flat top count by themselves.
    """
    step, noise = change.step, change.noise
    fall = -step / (noise + 0.1)
    signs = [
        1.3 * fall[:, [Figure.MEAN, Figure.BASE, Figure.HIGHEST]].min(axis=1),
        np.minimum(fall[:, _MEANS], fall[:, _FLOORS]).max(axis=1) * 0.8,
        -fall[:, Figure.ZERO_SHARE] * 1.5,
        -fall[:, Figure.TOP_SHARE] * 1.5,
    ]
    return 5 * np.log(np.maximum(np.nan_to_num(np.max(signs, axis=0)), 0.1) / 3.5)


def _strength(change: Change, support: np.ndarray, networks: Sequence[Network], fold: np.ndarray) -> np.ndarray:
    """The chance that a change is tampering. The untrained rule stays in, for kinds that nobody thought to emulate."""
    step = np.nan_to_num(change.step)
    lasting = (np.nan_to_num(change.recent - change.before) * step).sum(axis=1) / ((step**2).sum(axis=1) + 1e-9)
    doubt = 1.5 * (change.days_after < 14) + 15 * np.clip(0.6 - lasting, 0, 1)
    doubt += 6 * np.clip(step[:, Figure.MEAN] + 0.05, 0, 3)  # nobody tampers to read more
    untrained = expit(untrained_log_odds(change) + support - doubt)
    # Any lasting fall might be a large load moved off the meter: no lead, but ahead of meters that show nothing.
    fall = _ANY_FALL * expit(np.nan_to_num(-step[:, Figure.MEAN] / change.noise[:, Figure.MEAN]) * 2 - 6 - doubt)
    if not networks:
        return (_UNTRAINED_ALONE * untrained + fall) * (change.weeks_ago >= 0)
    x, log_odds = features(change), np.zeros(len(fold))
    for number, network in enumerate(networks):
        log_odds[fold == number] = network.log_odds(x[fold == number])
    trained = expit(log_odds + _PRIOR_LOG_ODDS + support - doubt)
    either = 1 - (1 - trained) * (1 - _UNTRAINED_BESIDE * untrained**2)
    return (0.99 * either + fall) * (change.weeks_ago >= 0)


def _support(evidence: Evidence) -> np.ndarray:
    """Log odds from evidence too weak to make a lead by itself."""
    days = 2.5 * (np.nan_to_num(evidence.given(evidence.confirmed_days, 0.3), nan=0.3) - 0.3)
    return days + 0.3 * evidence.given(evidence.is_unlike_peers, False)


def _choose(is_first: np.ndarray, first: Change, second: Change) -> Change:
    pairs = ((getattr(first, field.name), getattr(second, field.name)) for field in fields(Change))
    return Change(*(np.where(is_first, one.T, other.T).T for one, other in pairs))


def _innocent_explanation(
    change: Change, movement: np.ndarray, is_exporting: np.ndarray, reads_no_less: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What else would look like this, and the factor by which that lowers the lead. Any doubt rules out 'high'."""
    step, means = change.step, change.step[:, _MEANS]
    midday, dark = means[:, 2:4].mean(axis=1), means[:, [0, 5]].mean(axis=1)
    falls_by_day = (midday < dark - 0.15) & (dark > -0.25)
    follows_sun = falls_by_day & (means[:, 4] > 0.6 * midday) & (step[:, Figure.ZERO_SHARE] > 0.1)
    is_quiet = (step[:, Figure.MEAN] < -0.25) & (step[:, Figure.SPREAD] < -0.1)
    is_capped = (step[:, Figure.TOP_SHARE] > 0.3) & (step[:, Figure.BASE] > -0.2)
    is_empty = is_quiet & ~is_capped & (step[:, Figure.HIGHEST] < step[:, Figure.BASE] - 0.4)
    is_mangled = np.maximum(step[:, Figure.ZERO_SHARE], step[:, Figure.TOP_SHARE]) > 0.3
    cases = {
        "new solar panels: it exports": (is_exporting & (falls_by_day | (step[:, Figure.ZERO_SHARE] > 0.1)), 0.05),
        "its own generation or battery": (is_exporting, 0.6),
        "new solar panels": (follows_sun, 0.7),
        "new habits or appliances: it reports no less in all": (reads_no_less & ~is_mangled, 0.45),
        "a holiday": ((change.days_after < 21) | (is_empty & (change.days_after <= 28)), 0.7),
        "vacancy": (is_empty, 0.7),
        "heating or cooling switched off for the season": (_follows_season(change, movement) & ~is_mangled, 0.7),
    }
    chosen = np.select([fits for fits, _ in cases.values()], range(len(cases)), len(cases))
    return np.array([*cases, None], object)[chosen], np.array([*(factor for _, factor in cases.values()), 1.0])[chosen]


def _follows_season(change: Change, movement: np.ndarray) -> np.ndarray:
    """The peers were falling too, and this meter fell gradually or changed shape, as a slowed one would not."""
    level, step = movement[::-1, Figure.MEAN], change.step
    peers_fell = [
        level[max(ago - 7, 0) : ago + 1].mean() < level[ago : ago + 9].mean() - 0.04 for ago in range(len(level))
    ]
    is_uneven = np.abs(step[:, Figure.BASE] - step[:, Figure.HIGHEST]) > 0.25
    is_gradual = change.jump[:, Figure.MEAN] > 0.7 * step[:, Figure.MEAN]
    return np.array(peers_fell)[change.weeks_ago] & (is_uneven | is_gradual)


def _describe(step: np.ndarray, after: np.ndarray) -> str:
    share = f"{np.exp(step[Figure.MEAN]):.0%} of its former use"
    if step[Figure.ZERO_SHARE] > 0.15:
        return f"has read zero for {_hours_a_day(after[Figure.ZERO_SHARE])}, and {share},"
    if step[Figure.TOP_SHARE] > 0.15:
        return f"has sat at its daily maximum for {_hours_a_day(after[Figure.TOP_SHARE])}, reading {share},"
    depth = np.maximum(step[_MEANS], step[_FLOORS])
    has_fallen = depth < min(depth.min() / 2, -0.1)
    starts = np.flatnonzero(has_fallen & ~np.roll(has_fallen, 1))
    if len(starts) == 1 and depth[~has_fallen].mean() > -0.15:
        first, last = starts[0] * BAND_HOURS, (starts[0] + has_fallen.sum()) % BANDS * BAND_HOURS or 24
        part = np.exp(step[_MEANS][has_fallen].mean())
        return f"reads about {part:.0%} of its former use from {first:02}:00 to {last:02}:00"
    return f"reads about {share}, with its base load at {np.exp(step[Figure.BASE]):.0%},"


def _hours_a_day(root_share: float) -> str:
    hours = 24 * root_share**2
    return f"about {hours:.0f} hours a day" if hours >= 1.5 else "about an hour a day"
