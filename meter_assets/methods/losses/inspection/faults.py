"""Evidence that needs no training: the energy balance, registers, and dead, stuck, silent or misshapen readings."""

import numpy as np

from meter_assets.methods.losses.inspection.evidence import (
    LONG_AGO,
    BalanceEvidence,
    Evidence,
    Finding,
    current_run,
    only_where,
)
from meter_assets.methods.losses.summaries import Figure

_TRIFLING_KW = 0.02
_SLIGHT_COEFFICIENT = 0.18


def findings(evidence: Evidence) -> list[Finding]:
    """Every finding that the evidence at hand allows."""
    found = [dead(evidence), stuck(evidence), silent(evidence), misshapen(evidence)]
    if evidence.register_mismatch is not None:
        found.append(register_mismatch(evidence, evidence.register_mismatch))
    if evidence.balance is not None:
        found.append(out_of_balance(evidence, evidence.balance))
    return found


def dead(evidence: Evidence) -> Finding:
    """Nothing but zeros. An empty house with its main switch off reads the same, so it is never a sure lead."""
    zero_share = evidence.figure(Figure.ZERO_SHARE)
    weeks, weeks_ago = current_run(zero_share >= 0.98, zero_share < 0.98)
    usual, unbilled = _shortfall(evidence, weeks_ago)
    days = evidence.hours_since(weeks_ago).sum(axis=1) / 24
    strength = np.select([weeks == 0, ~(usual > _TRIFLING_KW), days < 5, days < 21], [0, 0.2, 0.2, 0.55], 0.8)

    def describe(m: int) -> str:
        before = f", after averaging {24 * usual[m]:,.1f} kWh a day" if usual[m] > 0 else ""
        return f"has read zero{evidence.since(weeks_ago[m])}{before}"

    innocent = np.full(len(evidence), "vacancy, with the supply switched off", object)
    return Finding("dead", strength, weeks_ago, unbilled, describe, innocent)


def stuck(evidence: Evidence) -> Finding:
    """One value all day, from a meter that used to vary."""
    repeats = evidence.figure(Figure.REPEAT_SHARE)
    weeks, weeks_ago = current_run(repeats >= 0.97, repeats < 0.97)
    usual, unbilled = _shortfall(evidence, weeks_ago)
    now = _mean_where(evidence.figure(Figure.MEAN), evidence.hours_since(weeks_ago) > 0)
    used_to_vary = _mean_where(repeats, evidence.hours_since(weeks_ago) == 0) < 0.6
    days = evidence.hours_since(weeks_ago).sum(axis=1) / 24
    could_be_standby = (now < _TRIFLING_KW) | ~used_to_vary
    strength = np.select([weeks == 0, could_be_standby, days < 10], [0, 0.15, 0.7], 0.93)

    def describe(m: int) -> str:
        before = f", against {usual[m]:,.2f} kW before" if usual[m] > 0 else ""
        return f"has repeated one value all day{evidence.since(weeks_ago[m])}: about {now[m]:,.2f} kW{before}"

    innocent = only_where(could_be_standby, "a small constant load, such as an alarm")
    return Finding("stuck", strength, weeks_ago, unbilled, describe, innocent)


def silent(evidence: Evidence) -> Finding:
    """No readings for a whole week and more. The register goes on counting, so nothing need be unbilled."""
    weeks = evidence.given(evidence.silent_weeks)
    return Finding(
        "silent",
        np.select([weeks < 2, weeks < 4], [0, 0.3], 0.45),
        weeks - 1,
        np.full(len(evidence), np.nan),
        lambda m: f"has sent no readings{evidence.since(weeks[m] - 1)}",
        np.full(len(evidence), "a communications fault or a closed account", object),
    )


def misshapen(evidence: Evidence) -> Finding:
    """Hours of zeros, or a flat top, in a meter that is in use. It needs no 'before', so it sees old tampering too."""
    zeros, top = evidence.figure(Figure.ZERO_SHARE), evidence.figure(Figure.TOP_SHARE)
    in_use = evidence.figure(Figure.MEAN) > 5 * _TRIFLING_KW
    has_zeros = (zeros > 0.08) & ~evidence.given(evidence.is_exporting, False)[:, None]
    is_odd = in_use & (has_zeros | (top > 0.25))
    weeks, weeks_ago = current_run(is_odd, np.isfinite(zeros) & ~is_odd)
    in_run = evidence.hours_since(weeks_ago) > 0
    zero_hours, top_hours = 24 * _mean_where(zeros, in_run), 24 * _mean_where(top, in_run)

    def describe(m: int) -> str:
        what = "read zero" if zero_hours[m] > top_hours[m] else "sat at its daily maximum"
        return f"has {what} for about {max(zero_hours[m], top_hours[m]):.0f} hours a day{evidence.since(weeks_ago[m])}"

    causes = np.array(["a load that runs at a fixed power", "solar panels, or a supply on a time switch"], object)
    innocent = causes[(zero_hours > top_hours).astype(int)]
    return Finding("misshapen", 0.25 * (weeks >= 3), weeks_ago, np.full(len(evidence), np.nan), describe, innocent)


def register_mismatch(evidence: Evidence, mismatch: np.ndarray) -> Finding:
    """The register and the intervals have disagreed at the latest comparisons."""
    weeks, weeks_ago = current_run(np.abs(mismatch) > 0, mismatch == 0)
    in_run = np.arange(mismatch.shape[1])[::-1] <= weeks_ago[:, None]
    missing = (np.nan_to_num(mismatch) * in_run).sum(axis=1)
    reported = _reported_since(evidence, np.minimum(weeks_ago, mismatch.shape[1] - 1))
    is_large = (np.abs(missing) > 5) & (np.abs(missing) > 0.05 * reported)
    strength = np.select([weeks == 0, ~is_large, weeks == 1], [0, 0.05, 0.5], 0.9)

    def describe(m: int) -> str:
        how = f"{abs(missing[m]):,.0f} kWh {'more' if missing[m] > 0 else 'less'}"
        return f"has a register that advanced {how} than its intervals add up to{evidence.since(weeks_ago[m])}"

    innocent = only_where(weeks == 1, "one misread register")
    return Finding("register", strength, weeks_ago, missing, describe, innocent)


def out_of_balance(evidence: Evidence, balance: BalanceEvidence) -> Finding:
    """The collector contradicts the meter: the only evidence that sees the energy itself."""
    cases = [balance.direction > 0, balance.direction < 0, balance.is_bypassed, balance.is_elsewhere]
    unbilled = balance.unbilled_rate * _reported_since(evidence, balance.weeks_held - 1)
    # Among equally sure leads, the one that hides more goes first.
    under = 0.96 + 0.035 * np.tanh(np.nan_to_num(balance.unbilled_rate).clip(0))
    is_slight = np.abs(np.nan_to_num(balance.coefficients)).max(axis=1) < _SLIGHT_COEFFICIENT
    strength = np.select(cases, [np.where(is_slight, 0.7, under), np.where(is_slight, 0.6, 0.92), 0.85, 0.15])

    def describe(m: int) -> str:
        weeks = f" for at least {balance.weeks_held[m]} weeks" if balance.weeks_held[m] > 1 else ""
        since = weeks if balance.weeks_ago[m] >= LONG_AGO else evidence.since(balance.weeks_ago[m])
        if balance.is_elsewhere[m]:
            return "records a load that its feeder does not carry"
        if balance.is_bypassed[m]:
            return f"has read zero at times when its feeder was still supplying it{since}"
        return f"reads about {_share_of_use(*(1 / (1 + balance.coefficients[m])))}{since}, by its feeder's balance"

    innocent = only_where(balance.is_elsewhere, "the wrong feeder in meters.csv")
    return Finding("balance", strength, balance.weeks_ago, unbilled, describe, innocent)


def _share_of_use(off_peak: float, peak: float) -> str:
    if np.isnan(off_peak):
        return f"{peak:.0%} of its use at peak hours"
    if np.isnan(peak):
        return f"{off_peak:.0%} of its use at off-peak hours"
    if abs(peak - off_peak) < 0.15:
        return f"{(peak + off_peak) / 2:.0%} of its use"
    return f"{peak:.0%} of its use at peak hours and {off_peak:.0%} off-peak"


def _reported_since(evidence: Evidence, weeks_ago: np.ndarray) -> np.ndarray:
    return (np.nan_to_num(evidence.figure(Figure.MEAN)) * evidence.hours_since(weeks_ago)).sum(axis=1, dtype=float)


def _shortfall(evidence: Evidence, weeks_ago: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean kW in the eight weeks before a fault, and the kWh by which the readings have fallen short of that since."""
    weeks_before = np.arange(evidence.summaries.shape[1])[::-1] - weeks_ago[:, None]
    usual = _mean_where(evidence.figure(Figure.MEAN), (weeks_before > 0) & (weeks_before <= 8))
    return usual, usual * evidence.hours_since(weeks_ago).sum(axis=1) - _reported_since(evidence, weeks_ago)


def _mean_where(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    chosen = chosen & np.isfinite(values)
    count = chosen.sum(axis=1)
    return np.where(chosen, values, 0).sum(axis=1, dtype=float) / np.where(count, count, np.nan)
