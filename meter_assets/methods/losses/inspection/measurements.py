"""Evidence from outside the readings: the feeder's balance, the register and tamper alarms.

Each is a test with two rates, and counts by their ratio. A test that could not have seen a fault says nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meter_assets.methods.losses.inspection.catalogue import NAMES
from meter_assets.methods.losses.inspection.evidence import (
    LONG_AGO,
    WEEKS_TO_REPAIR,
    BalanceEvidence,
    Evidence,
    Finding,
    Use,
    current_run,
    day_name,
)

UNSEEN_ODDS = 0.005
"""That a meter has something wrong which its readings don't show: it is too slight, or older than its history."""


class Result(NamedTuple):
    """How often a test gives some result for a meter with something wrong, and for a sound one. Both are assumed."""

    if_wrong: float
    if_sound: float

    @property
    def ratio(self) -> float:
        return self.if_wrong / self.if_sound


ALARM = Result(0.5, 0.02)  # in half a year; storms and meter fitters set alarms off too
_READS_LOW, _READS_HIGH, _ZERO_UNDER_LOAD = Result(0.6, 1e-4), Result(0.1, 4e-5), Result(0.1, 1e-4)
_SLIGHTLY_OFF = Result(0.1, 2.5e-4)
_ELSEWHERE = Result(0.03, 0.001)
_REGISTER_ONCE, _REGISTER_AGAIN = Result(0.2, 0.002), Result(0.2, 8e-5)  # one read may be a misread

SEEN_BY_THE_BALANCE = np.where(np.array(NAMES) == "slowed", 0.998, 0)
"""(explanations,) The chance that the balance would have noticed. It fits one share for each period."""

_ALARM_WEEKS = 26
_SLIGHT_COEFFICIENT = 0.18
_LEAST_MISMATCH_KWH, _LEAST_MISMATCH_SHARE = 5, 0.05
_REGISTER_ERROR = 0.05  # of a mismatch: the reads don't fall on the weeks' ends
_NINETY = 1.645


def measured_findings(evidence: Evidence) -> Iterator[Finding]:
    yield from _alarms(evidence)
    if evidence.register_mismatch is not None:
        yield from _registers(evidence, evidence.register_mismatch)
    if evidence.balance is not None:
        yield from _balances(evidence, evidence.balance)


def _alarms(evidence: Evidence) -> Iterator[Finding]:
    """An alarm near a change has counted towards that change. By itself it is a faint sign."""
    for meter, happenings in evidence.happenings.items():
        newer = min(_ALARM_WEEKS, evidence.weeks_since_visit(meter))
        if days := [day for day, kind in happenings if kind == "tamper_alarm" and evidence.weeks_since(day) < newer]:
            clause, ago = f"raised a tamper alarm on {day_name(days[-1], evidence.week)}", evidence.weeks_since(days[0])
            yield Finding(meter, "alarm", clause, ago, "interfered_with", "false_alarm", odds=UNSEEN_ODDS * ALARM.ratio)


def _registers(evidence: Evidence, mismatch: np.ndarray) -> Iterator[Finding]:
    """The register and the intervals have disagreed at the latest comparisons. A slowed meter would slow both."""
    mismatch = mismatch.copy()
    for meter in evidence.happenings:
        if (ago := evidence.weeks_since_visit(meter)) < LONG_AGO:
            # The first comparison after a visit still covers days before it.
            mismatch[meter, ~evidence.is_since(ago - 2)] = np.nan
    runs, began = current_run(np.abs(mismatch) > 0, mismatch == 0)
    for meter in np.flatnonzero(runs).tolist():
        is_since = evidence.is_since(began[meter])
        missing, reported = np.nan_to_num(mismatch[meter]) * is_since, evidence.reported_kwh[meter]
        first = np.flatnonzero(missing)[0]
        if abs(total := missing.sum()) <= max(_LEAST_MISMATCH_KWH, _LEAST_MISMATCH_SHARE * reported[first:].sum()):
            continue
        margin = _NINETY * _REGISTER_ERROR * np.abs(missing)
        how = f"{abs(total):,.0f} kWh {'more' if total > 0 else 'less'}"
        yield Finding(
            meter,
            "register",
            f"has a register that advanced {how} than its intervals add up to{evidence.since(began[meter])}",
            int(began[meter]),
            "intervals_wrong",
            "misread_register",
            ratio=(_REGISTER_AGAIN if runs[meter] > 1 else _REGISTER_ONCE).ratio,
            use=Use(
                evidence.hours[meter] / 24,
                reported,
                reported + missing,
                reported + missing - margin,
                reported + missing + margin,
            ),
            is_carried=bool(began[meter] >= LONG_AGO),
        )


def _balances(evidence: Evidence, balance: BalanceEvidence) -> Iterator[Finding]:
    """The collector contradicts the meter: the only evidence that sees the energy itself."""
    is_off = (np.abs(balance.direction) == 1) | balance.is_bypassed | balance.is_elsewhere
    for meter in np.flatnonzero(is_off).tolist():
        if evidence.weeks_since_visit(meter) <= WEEKS_TO_REPAIR:
            continue
        ago, held = int(balance.weeks_ago[meter]), balance.weeks_held[meter]
        since = f" for at least {held} weeks" * int(held > 1) if ago >= LONG_AGO else evidence.since(ago)
        if balance.is_elsewhere[meter]:
            clause = "records a load that its feeder does not carry"
            yield Finding(meter, "balance", clause, ago, "reads_high", "wrong_feeder", ratio=_ELSEWHERE.ratio)
            continue
        if balance.is_bypassed[meter]:
            clause = f"has read zero at times when its feeder was still supplying it{since}"
            guilt, result = "bypassed", _ZERO_UNDER_LOAD
        else:
            coefficients = balance.coefficients[meter]
            clause = f"reads about {_share_of_use(*(1 / (1 + coefficients)))}{since}, by its feeder's balance"
            guilt, result = ("slowed", _READS_LOW) if balance.direction[meter] > 0 else ("reads_high", _READS_HIGH)
            guilt = "slowed_at_times" if guilt == "slowed" and np.isnan(coefficients).any() else guilt
            result = _SLIGHTLY_OFF if np.nanmax(np.abs(coefficients)) < _SLIGHT_COEFFICIENT else result
        reported, margin = evidence.reported_kwh[meter], _NINETY * balance.rate_error[meter]
        rates = balance.unbilled_rate[meter] + np.array([0, -margin, margin])
        use = Use(
            evidence.hours[meter] / 24,
            reported,
            *(reported * (1 + rate * evidence.is_since(held - 1)) for rate in rates),
        )
        is_carried = ago >= LONG_AGO
        yield Finding(
            meter, "balance", clause, ago, guilt, "feeder_error", ratio=result.ratio, use=use, is_carried=is_carried
        )


def _share_of_use(off_peak: float, peak: float) -> str:
    if np.isnan(off_peak):
        return f"{peak:.0%} of its use at peak hours"
    if np.isnan(peak):
        return f"{off_peak:.0%} of its use at off-peak hours"
    if abs(peak - off_peak) < 0.15:
        return f"{(peak + off_peak) / 2:.0%} of its use"
    return f"{peak:.0%} of its use at peak hours and {off_peak:.0%} off-peak"
