"""Open, keep and end cases. A week's cases follow from its leads and from the cases of the week before."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta

from meter_assets.methods.losses.inspection.evidence import Case, Happening
from meter_assets.methods.losses.inspection.leads import TIERS, Lead
from meter_assets.methods.losses.inspection.weighing import Weighed

REMEMBERED_WEEKS = 26  # for which an ended case stays listed, and one closed by a visit can reopen on its old baseline


def next_cases(fleet: Weighed, leads: Mapping[int, Lead], before: Mapping[int, Case]) -> dict[int, Case]:
    """A case opens at a medium lead, and stays open for as long as the meter is any lead at all."""
    cases = {}
    for meter in sorted({*leads, *before}):
        lead, case = leads.get(meter), before.get(meter)
        is_open = case is not None and case.state == "open"
        if lead and lead.score >= TIERS["low" if is_open else "medium"]:
            cases[meter] = _open(fleet.week, lead, case if case and case.state != "recovered" else None)
        elif case and is_open:
            cases[meter] = _ended(fleet.week, case, fleet.last_visits.get(meter), fleet.has_recent_readings[meter])
        elif case and case.ended_week and fleet.week - case.ended_week < timedelta(weeks=REMEMBERED_WEEKS):
            is_held = case.state == "closed" and case.kept_weeks is None and lead is not None
            cases[meter] = replace(case, kept_weeks=lead.kept_weeks) if lead and is_held else case
    return cases


def _open(week: date, lead: Lead, case: Case | None) -> Case:
    baseline = case.baseline_kwh_per_day if case and lead.main.is_carried else lead.main.baseline_kwh_per_day
    opened = case.opened_week if case else week
    return Case("open", lead.since_week, opened, None, lead.main.guilt, baseline, lead.unbilled, lead.kept_weeks)


def _ended(week: date, case: Case, visit: Happening | None, has_readings: bool) -> Case:
    """With no visit and no readings, nothing shows that it is over."""
    if visit and visit.day >= (case.since_week or case.opened_week):
        return replace(case, state="closed", ended_week=week)
    return replace(case, state="recovered", ended_week=week, kept_weeks=None) if has_readings else case
