"""Gather the findings on each block of meters, then weigh them in the light of the whole fleet."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from meter_assets.methods.change.comparison import Peers
from meter_assets.methods.change.lasting import Limits
from meter_assets.methods.losses.inspection.changes import changed_readings
from meter_assets.methods.losses.inspection.correlated_meters import is_newly_correlated
from meter_assets.methods.losses.inspection.evidence import LONG_AGO, Evidence, Finding, Happening
from meter_assets.methods.losses.inspection.flagging import Standing
from meter_assets.methods.losses.inspection.measurements import UNSEEN_ODDS, Result, measured_findings
from meter_assets.methods.losses.inspection.network import Network
from meter_assets.methods.losses.inspection.prevalence import tampering_rates
from meter_assets.methods.losses.inspection.without_baseline import findings_without_baseline
from meter_assets.methods.summaries import Figure

_CORRELATED = Result(0.001, 0.5)  # thieves would have to share one remote control
_MOST_IN_POOL = 3000  # changed meters that are compared with each other
_TESTED_ODDS = 0.02  # weaker changes can't become leads, and serve only as meters to correlate with
_RECENT_WEEKS = 3
_CROWD = (20, 0.02)  # meters, and a share of the fleet. A sign that more than both show may be the fleet's nature


@dataclass(frozen=True)
class Weighed:
    """All that the evidence says of M meters. It is small, so a whole fleet's fits in memory."""

    week: date
    findings: list[Finding]
    background_odds: np.ndarray
    """(M,) That something is wrong which no finding shows."""
    is_judged: np.ndarray
    has_recent_readings: np.ndarray
    minutes: np.ndarray
    """(M,) The step at which each was last read, or NaN."""
    last_visits: dict[int, Happening]
    weeks_searched: np.ndarray
    standing: Standing

    def __len__(self) -> int:
        return len(self.is_judged)

    @classmethod
    def joined(cls, parts: Sequence["Weighed"]) -> "Weighed":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        placed = list(zip(starts, parts, strict=False))
        arrays = ("background_odds", "is_judged", "has_recent_readings", "minutes")
        return cls(
            parts[0].week,
            [replace(finding, meter=start + finding.meter) for start, part in placed for finding in part.findings],
            last_visits={start + meter: visit for start, part in placed for meter, visit in part.last_visits.items()},
            weeks_searched=np.sum([part.weeks_searched for part in parts], axis=0),
            standing=Standing(*map(np.concatenate, zip(*(part.standing for part in parts), strict=True))),
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays},
        )


def weigh(evidence: Evidence, peers: Peers, networks: Sequence[Network], limits: Limits) -> Weighed:
    """What is known of each meter by itself. The answer doesn't depend on which meters are weighed together."""
    changes = changed_readings(evidence, peers, networks, limits)
    is_balanced = np.zeros(len(evidence), bool) if evidence.balance is None else evidence.balance.direction == 0
    changed = {one.meter for one in changes.findings if one.flag or one.odds > 1 or one.innocence != "ordinary"}
    has_days = evidence.hours > 0
    return Weighed(
        evidence.week,
        [
            *changes.findings,
            *findings_without_baseline(evidence, changed),
            *measured_findings(evidence),
        ],
        background_odds=changes.faint_odds + UNSEEN_ODDS,
        is_judged=changes.has_history | is_balanced,
        has_recent_readings=evidence.hours[:, -_RECENT_WEEKS:].sum(axis=1) > 0,
        minutes=evidence.figure(Figure.MINUTES)[np.arange(len(evidence)), -1 - has_days[:, ::-1].argmax(axis=1)],
        last_visits={meter: evidence.visits(meter)[-1] for meter in evidence.happenings if evidence.visits(meter)},
        weeks_searched=changes.weeks_searched,
        standing=changes.standing,
    )


def in_light_of_fleet(fleet: Weighed, moments_of: Callable[[np.ndarray], np.ndarray]) -> Weighed:
    """Allow for changes that meters made together, and for how common tampering is here.

    `moments_of(meters)` gives those meters' `correlated_meters.moments`, as (meters, W, PER_WEEK).
    """
    findings = [finding.copy() for finding in fleet.findings]
    changes = sorted((one for one in findings if one.kind == "history"), key=lambda one: (-one.odds, one.meter))
    if not changes:
        return fleet
    n_weeks = len(fleet.weeks_searched)
    meter, onset = np.array([(one.meter, max(n_weeks - 1 - one.weeks_ago, 0)) for one in changes]).T
    pool, rows = np.unique(meter[:_MOST_IN_POOL], return_inverse=True)
    tested = sum(one.odds >= _TESTED_ODDS for one in changes[:_MOST_IN_POOL])
    shared = is_newly_correlated(moments_of(pool), rows[:tested], onset[:tested]) if tested else ()
    for one, is_shared in zip(changes, shared, strict=False):
        if is_shared and not one.is_carried:
            one.odds *= _CORRELATED.ratio
            one.innocence = one.innocence if one.innocence in ("solar", "power_cuts", "heating") else "shared_cause"
    rates = tampering_rates(meter, onset, np.array([one.odds for one in changes]), fleet.weeks_searched)
    for one, week in zip(changes, onset, strict=True):
        # A wave of falls in a season that is new to them is more likely the season than a wave of theft.
        one.odds *= min(rates[week], rates[week] ** (1 - one.new_season))
    return replace(fleet, findings=findings)


def without_noise(fleet: Weighed, trust_in_changes: Callable[[], float]) -> Weighed:
    """Discount the signs that too much of the fleet shows. `trust_in_changes` is costly, and is asked only then."""
    crowd, findings = max(_CROWD[0], _CROWD[1] * len(fleet)), [finding.copy() for finding in fleet.findings]
    signs = [one for one in findings if one.kind in ("history", "dead", "stuck", "misshapen") and not one.is_carried]
    old_signs = [one for one in signs if one.weeks_ago >= LONG_AGO]
    counts = Counter(one.guilt for one in old_signs)
    for one in old_signs:
        one.odds *= min(crowd / counts[one.guilt], 1)
    changes = [one for one in signs if one.weeks_ago < LONG_AGO]
    if sum(one.odds > 1 for one in changes) > crowd and (trust := trust_in_changes()) < 1:
        for one in changes:
            one.odds *= trust / (1 + (1 - trust) * one.odds)
    return replace(fleet, findings=findings)
