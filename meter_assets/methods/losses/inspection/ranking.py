"""Weigh the findings against each meter into one score, one reason and a confidence tier."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from meter_assets.methods.losses.inspection import faults
from meter_assets.methods.losses.inspection.behaviour import changed_readings
from meter_assets.methods.losses.inspection.classifier import Network
from meter_assets.methods.losses.inspection.evidence import LONG_AGO, Evidence, Finding, day_name, only_where
from meter_assets.methods.losses.inspection.history import comparable
from meter_assets.methods.losses.summaries import Figure

TIERS = {"high": 0.9, "medium": 0.5, "low": 0.1, "none": 0.0}
_WEEKS_TO_REPAIR = 4
_NOT_JUDGED = {
    "too_little_history": "Can't tell: it takes three weeks of measured readings.",
    "no_recent_readings": "Can't tell: too few of its recent readings were measured.",
}


@dataclass(frozen=True)
class Leads:
    """One entry for each of M meters. Where `status` is not 'ok', the score is NaN."""

    score: np.ndarray
    confidence: np.ndarray
    reason: np.ndarray
    evidence: np.ndarray
    """The kind of the strongest finding; None if the confidence is 'none'."""
    weeks_ago: np.ndarray
    """When that finding began; NaN if unknown."""
    unbilled_kwh: np.ndarray
    innocent_explanation: np.ndarray
    status: np.ndarray


def assess(
    evidence: Evidence,
    *,
    peers: np.ndarray | None = None,
    networks: Sequence[Network] = (),
    fold: np.ndarray | None = None,
) -> Leads:
    """Score each meter from 0 to 1 against `peers`' summaries (by default, these meters'). `fold` picks its network."""
    peers = comparable(evidence.summaries if peers is None else peers)
    visited = _weeks_since_visit(evidence)
    is_cleared = (visited < LONG_AGO) & (evidence.given(evidence.outcome, None) == "clear")
    # What an inspector has seen and cleared is the meter's new normal.
    first_week = np.where(is_cleared, evidence.summaries.shape[1] - 2 - visited, 0)
    change, has_history = changed_readings(evidence, peers, networks, evidence.given(fold), first_week)
    found = faults.findings(evidence)
    found.insert(0, _in_light_of(change, found, evidence))

    is_settled = is_cleared | (visited <= _WEEKS_TO_REPAIR)
    strengths = np.array([f.strength * ~(is_settled & (f.weeks_ago >= visited)) for f in found])
    lead = strengths.argmax(axis=0)
    innocent = np.choose(lead, [f.innocent for f in found])
    # The findings overlap, so the weaker ones add only a part of their weight.
    score = 1 - (1 - strengths * np.where(np.arange(len(found))[:, None] == lead, 1, 0.5)).prod(axis=0)
    is_sure = (strengths.max(axis=0) >= 0.8) & ~innocent.astype(bool)
    score = np.where(is_sure, score, np.minimum(score, TIERS["high"] - 0.01))

    is_judged = has_history | is_settled | (score >= TIERS["low"])
    if evidence.balance is not None:
        is_judged |= evidence.balance.direction == 0
    has_readings = (evidence.figure(Figure.DAYS)[:, -3:] > 0).any(axis=1)
    status = np.select([is_judged, has_readings], ["ok", "too_little_history"], "no_recent_readings").astype(object)
    is_lead = score >= TIERS["low"]
    weeks_ago = np.choose(lead, [f.weeks_ago for f in found])
    tier = np.select([score >= least for least in TIERS.values()], list(TIERS), "none").astype(object)
    return Leads(
        score=np.where(is_judged, score, np.nan),
        confidence=tier,
        reason=_reasons(evidence, found, strengths, status, is_lead, is_settled),
        evidence=only_where(is_lead, np.array([f.kind for f in found], object)[lead]),
        weeks_ago=np.where(is_lead & (weeks_ago < LONG_AGO), weeks_ago, np.nan),
        unbilled_kwh=np.select([is_lead, is_judged], [np.choose(lead, [f.unbilled_kwh for f in found]), 0.0], np.nan),
        innocent_explanation=only_where(is_lead, innocent),
        status=status,
    )


def ranks(score: np.ndarray) -> np.ndarray:
    """1 for the highest score; ties go in the given order, and NaN stays NaN."""
    rank = np.empty(len(score))
    rank[np.argsort(-score, kind="stable")] = np.arange(1, len(score) + 1)
    return np.where(np.isnan(score), np.nan, rank)


def _weeks_since_visit(evidence: Evidence) -> np.ndarray:
    visited_on = evidence.given(evidence.visited_on, np.datetime64("NaT", "D"))
    days = (np.datetime64(evidence.week, "D") + 6 - visited_on).astype(np.int64)
    return np.where(np.isnat(visited_on), LONG_AGO, days // 7)


def _in_light_of(change: Finding, others: list[Finding], evidence: Evidence) -> Finding:
    """A fall that a plainer finding accounts for is no second sign, and one that the collector saw too is real."""
    plainer = np.max([f.strength for f in others if f.kind in ("dead", "stuck", "balance")], axis=0)
    strength = np.minimum(change.strength, np.where(plainer >= 0.2, 0.9 * plainer, 1))
    if evidence.balance is None:
        return replace(change, strength=strength)
    agrees = evidence.balance.direction == 0
    innocent = np.where(agrees & ~change.innocent.astype(bool), "a real fall: its feeder balances", change.innocent)
    return replace(change, strength=strength * np.where(agrees, 0.25, 1), innocent=innocent)


def _reasons(
    evidence: Evidence,
    found: list[Finding],
    strengths: np.ndarray,
    status: np.ndarray,
    is_lead: np.ndarray,
    is_settled: np.ndarray,
) -> np.ndarray:
    reasons = np.full(len(evidence), "Nothing unusual.", object)
    for name, text in _NOT_JUDGED.items():
        reasons[status == name] = text
    visited_on, outcome = evidence.given(evidence.visited_on), evidence.given(evidence.outcome)
    for m in np.flatnonzero(is_settled & ~is_lead):
        result = "cleared" if outcome[m] == "clear" else f"{outcome[m]} found"
        reasons[m] = f"Inspected on {day_name(visited_on[m].item())}: {result}. Nothing new since."
    confirmed, is_unlike = evidence.given(evidence.confirmed_days), evidence.given(evidence.is_unlike_peers)
    for m in np.flatnonzero(is_lead):
        first, *rest = (found[k] for k in np.argsort(-strengths[:, m], kind="stable") if strengths[k, m] > 0)
        text = first.describe(m)
        sentences = [f"{text[0].upper()}{text[1:]}."]
        sentences += [
            f"It also {f.describe(m)}." for f in rest if f.kind in ("register", "balance") and f.strength[m] >= 0.5
        ]
        if confirmed[m] >= 0.5 and first.kind in ("history", "balance"):
            sentences.append(f"{confirmed[m]:.0%} of its last four weeks' days are outliers.")
        if is_unlike[m] and first.kind == "history":
            sentences.append("Its weeks are unlike its segment's.")
        reasons[m] = " ".join(sentences)
    return reasons
