"""Rank the fleet for inspection, and keep its cases. Each week follows from its evidence and last week's cases."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.assets.losses.inspection_models import read_networks
from meter_assets.assets.losses.load_summaries import read_moments
from meter_assets.assets.losses.support.case_rows import case_rows, read_cases
from meter_assets.assets.losses.support.dossier import VERDICT_WEEKS, all_evidence, peers_of, window_start
from meter_assets.assets.readings.roster import consumers_of
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import shift
from meter_assets.methods.losses.inspection.cases import next_cases
from meter_assets.methods.losses.inspection.evidence import Case
from meter_assets.methods.losses.inspection.history import HISTORY_WEEKS
from meter_assets.methods.losses.inspection.leads import Lead, leads_of, ranks, reasons_of, scores_of, statuses, tiers
from meter_assets.methods.losses.inspection.weighing import Weighed, in_light_of_fleet, weigh
from meter_assets.methods.losses.summaries import N_FIGURES
from meter_assets.settings import Settings
from meter_assets.warehouse.tables.leads import CASES, EXPECTED_USE, INSPECTION_LIST, UNBILLED


def _needs(settings: Settings) -> list[Need]:
    history = ("load_summaries", "reporting_meters", "data_quality", "weather", "events")
    return [
        *(Need(table, back=HISTORY_WEEKS - 1) for table in history),
        Need("inspection_models"),
        Need("balance_coefficients", back=VERDICT_WEEKS - 1),
        Need("inspections", back=settings.inspection.visit_memory_weeks - 1),
        Need("cases", back=1, ahead=-1),
    ]


@weekly_asset(INSPECTION_LIST, CASES, EXPECTED_USE, needs=_needs, settings=["inspection"], version=2, split="fleet")
def inspection_list(block: Block) -> Iterator[TableRows]:
    """Every consumer ranked by the chance that a visit finds theft or a fault, with the best explanation and the
    runner-up, and the energy at stake. A lead becomes a case, which lasts until it recovers or a visit closes it."""
    cases = read_cases(block, shift(block.weeks[0], -1))
    for week in block.weeks:
        meters = block.meters[consumers_of(block, week)]
        if not len(meters):
            cases = {}
            continue
        fleet, before = _weighed(block, week, meters, cases), _by_place(cases, meters)
        leads = leads_of(fleet, before)
        after = next_cases(fleet, leads, before)
        cases = {meters[place]: case for place, case in after.items()}
        yield "inspection_list", _list_rows(block, meters, fleet, leads, after)
        yield "cases", case_rows(week, cases)
        yield "expected_use", _expected_rows(week, meters, leads)


def _weighed(block: Block, week: date, meters: np.ndarray, cases: dict[str, Case]) -> Weighed:
    """Evidence is weighed for some meters at a time. Only the findings are held for everyone."""
    first = window_start(block, week, HISTORY_WEEKS)
    peers, networks = peers_of(block, first, week), read_networks(block, block.fit_week(week))
    is_silent, parts = _is_fleet_silent(block, week), []
    for part in block.parts(N_FIGURES * HISTORY_WEEKS):
        if len(places := consumers_of(part, week)):
            evidence = all_evidence(part, first, week, places, is_fleet_silent=is_silent)
            parts.append(weigh(replace(evidence, cases=_by_place(cases, part.meters[places])), peers, networks))
    return in_light_of_fleet(Weighed.joined(parts), lambda chosen: read_moments(block, first, week, meters[chosen]))


def _by_place(cases: dict[str, Case], meters: np.ndarray) -> dict[int, Case]:
    places = pd.Index(meters, dtype="str").get_indexer(list(cases)).tolist()
    return {place: case for place, case in zip(places, cases.values(), strict=True) if place >= 0}


def _is_fleet_silent(block: Block, week: date) -> bool:
    """If most meters are silent, a delivery is missing, and no door needs knocking on."""
    last_seen = block.inputs.read_arrow("roster", week, columns=["last_seen_week"])["last_seen_week"].to_numpy()
    return 2 * np.sum(last_seen < np.datetime64(shift(week, -1))) > len(last_seen)


def _list_rows(
    block: Block, meters: np.ndarray, fleet: Weighed, leads: dict[int, Lead], cases: dict[int, Case]
) -> pd.DataFrame:
    scores = scores_of(fleet, leads)
    details = pd.DataFrame.from_dict(
        {place: _details(lead) for place, lead in leads.items() if not np.isnan(scores[place])},
        orient="index",
        columns=["evidence", "explanation", "runner_up", "innocent_explanation", "since_week", *UNBILLED],
    )
    rows = details.reindex(range(len(meters))).astype({"since_week": "datetime64[s]"} | dict.fromkeys(UNBILLED, float))
    rows = rows.assign(
        week=pd.Timestamp(fleet.week),
        meter_id=meters,
        rank=ranks(scores),
        score=scores,
        confidence=tiers(scores),
        reason=reasons_of(fleet, leads, scores, block.settings.interval_minutes),
        case_state=pd.Series({place: case.state for place, case in cases.items()}, dtype="str"),
        step_minutes=fleet.minutes,
        status=statuses(fleet, scores),
    )
    rows.loc[(rows["confidence"] == "none") & rows["score"].notna(), list(UNBILLED)] = 0.0
    return rows.astype(dict.fromkeys(["evidence", "explanation", "runner_up", "innocent_explanation"], "str"))


def _details(lead: Lead) -> tuple:
    if not lead.is_lead:
        return None, lead.explanation if lead.is_explained else None, None, None, None, np.nan, np.nan, np.nan
    return lead.main.kind, lead.explanation, lead.runner_up, lead.innocent_explanation, lead.since_week, *lead.unbilled


def _expected_rows(week: date, meters: np.ndarray, leads: dict[int, Lead]) -> pd.DataFrame:
    rows = [
        (pd.Timestamp(week), meters[place], *(weekly.astype(np.float32) for weekly in lead.main.use))
        for place, lead in sorted(leads.items())
        if lead.is_lead and lead.main.use
    ]
    return pd.DataFrame(rows, columns=EXPECTED_USE.column_names)
