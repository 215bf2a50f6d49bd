"""Flag the fleet's changes, rank it for inspection and keep its cases, each week from the one before."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.assets.losses.inspection_models import read_networks
from meter_assets.assets.losses.load_summaries import read_moments
from meter_assets.assets.losses.support.case_rows import case_rows, read_cases
from meter_assets.assets.losses.support.flag_rows import flag_rows, limits_of
from meter_assets.assets.losses.support.learning import NO_LIST, PICK_WEEKS, Memory
from meter_assets.assets.losses.support.list_rows import evidence_rows, with_lessons, with_random_picks
from meter_assets.assets.losses.support.load_evidence import (
    VERDICT_WEEKS,
    all_evidence,
    panel_evidence,
    peers_of,
    window_start,
)
from meter_assets.assets.readings.roster import consumers_of
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.methods.change.comparison import Peers
from meter_assets.methods.change.history import HISTORY_WEEKS
from meter_assets.methods.change.weeks import YEAR
from meter_assets.methods.losses.inspection.backwards import trust_in_changes
from meter_assets.methods.losses.inspection.cases import next_cases
from meter_assets.methods.losses.inspection.evidence import Case
from meter_assets.methods.losses.inspection.leads import Lead, leads_of, scores_of
from meter_assets.methods.losses.inspection.weighing import Weighed, in_light_of_fleet, weigh, without_noise
from meter_assets.methods.summaries import N_FIGURES
from meter_assets.settings import Settings
from meter_assets.warehouse.tables.change import CHANGE_FLAGS
from meter_assets.warehouse.tables.leads import CASES, EXPECTED_USE, INSPECTION_LIST, VISIT_EXAMPLES, VISIT_LEARNING
from meter_assets.weeks import shift, weeks_between


def _needs(settings: Settings) -> list[Need]:
    return [
        *(Need(table, back=HISTORY_WEEKS - 1 + YEAR) for table in ("load_summaries", "weather")),
        *(Need(table, back=HISTORY_WEEKS - 1) for table in ("reporting_meters", "data_quality", "events")),
        Need("anomaly_scores"),
        Need("chen_changes"),
        Need("inspection_models"),
        Need("balance_coefficients", back=VERDICT_WEEKS - 1),
        Need("inspections", back=settings.inspection.visit_memory_weeks - 1),
        Need("cases", back=1, ahead=-1),
        Need("inspection_list", back=PICK_WEEKS, ahead=-1),
        Need("visit_examples", back=settings.inspection.learning_weeks - 1, ahead=-1),
    ]


@weekly_asset(
    INSPECTION_LIST,
    CHANGE_FLAGS,
    CASES,
    EXPECTED_USE,
    VISIT_EXAMPLES,
    VISIT_LEARNING,
    needs=_needs,
    settings=["inspection", "change", "balance.window_weeks"],
    version=4,
    split="fleet",
)
def inspection_list(block: Block) -> Iterator[TableRows]:
    """Every consumer ranked by the chance that a visit finds theft or a fault, with the best explanation and the
    runner-up, and the energy at stake. A lead becomes a case, which lasts until it recovers or a visit closes it.
    The outcomes of past visits calibrate the scores, and teach the list the local habits of tampering.
    The same search for changes flags those that are large and lasting, whatever their cause."""
    cases, memory = read_cases(block, shift(block.weeks[0], -1)), Memory.before(block)
    for week, peers in zip(block.weeks, _coming_peers(block), strict=True):
        meters = block.meters[consumers_of(block, week)]
        if not len(meters):
            cases = {}
            memory.keep_list(week, NO_LIST)
            continue
        fleet, before = weighed(block, week, meters, cases, peers), _by_place(cases, meters)
        leads = leads_of(fleet, before)
        after = next_cases(fleet, leads, before)
        cases = {meters[place]: case for place, case in after.items()}
        yield "visit_examples", memory.take_visits(week)

        scores, is_visited = scores_of(fleet, leads), np.isin(np.arange(len(meters)), list(fleet.last_visits))
        rows = evidence_rows(block, meters, fleet, leads, after, scores)
        adjusted = memory.adjust(week, rows, is_visited)
        rows = with_lessons(rows, adjusted)
        rows = with_random_picks(block, week, rows, is_visited)
        memory.keep_list(week, rows)
        yield "inspection_list", rows
        yield "change_flags", flag_rows(meters, fleet, rows)
        yield "visit_learning", adjusted.summary
        if cases:
            yield "cases", case_rows(week, cases)
        if leads:
            yield "expected_use", _expected_rows(week, meters, leads)


def _coming_peers(block: Block) -> Iterator[Callable[[], Peers]]:
    """For each week, a function that waits for its peers. The weeks go in order, so a core is free to work ahead."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(ready_peers, block, block.weeks[0])
        for week in block.weeks[1:]:
            current, coming = coming, thread.submit(ready_peers, block, week)
            yield current.result
        yield coming.result


def ready_peers(block: Block, week: date) -> Peers:
    peers = peers_of(block, window_start(block, week, HISTORY_WEEKS), week)
    peers.prepare()
    return peers


def weighed(
    block: Block, week: date, meters: np.ndarray, cases: dict[str, Case], peers: Callable[[], Peers]
) -> Weighed:
    """Evidence is weighed for some meters at a time. Only the findings are held for everyone."""
    first = window_start(block, week, HISTORY_WEEKS)
    networks, is_silent = read_networks(block, block.fit_week(week)), _is_fleet_silent(block, week)
    limits = limits_of(block.settings.change)

    def weigh_part(part: Block) -> Weighed | None:
        if not len(places := consumers_of(part, week)):
            return None
        evidence = all_evidence(part, first, week, places, is_fleet_silent=is_silent)
        return weigh(replace(evidence, cases=_by_place(cases, part.meters[places])), peers(), networks, limits)

    weeks = len(weeks_between(window_start(block, week, HISTORY_WEEKS + YEAR), week))
    judged = [part for part in block.map_parts(weigh_part, N_FIGURES * weeks) if part]
    fleet = in_light_of_fleet(Weighed.joined(judged), lambda chosen: read_moments(block, first, week, meters[chosen]))
    return without_noise(
        fleet, lambda: trust_in_changes(panel_evidence(block, first, week), peers().temperature, networks)
    )


def _by_place(cases: dict[str, Case], meters: np.ndarray) -> dict[int, Case]:
    places = pd.Index(meters, dtype="str").get_indexer(list(cases)).tolist()
    return {place: case for place, case in zip(places, cases.values(), strict=True) if place >= 0}


def _is_fleet_silent(block: Block, week: date) -> bool:
    """If most meters are silent, a delivery is missing, and no door needs knocking on."""
    last_seen = block.inputs.read_arrow("roster", week, columns=["last_seen_week"])["last_seen_week"].to_numpy()
    return 2 * np.sum(last_seen < np.datetime64(shift(week, -1))) > len(last_seen)


def _expected_rows(week: date, meters: np.ndarray, leads: dict[int, Lead]) -> pd.DataFrame:
    rows = [
        (pd.Timestamp(week), meters[place], *(weekly.astype(np.float32) for weekly in lead.main.use))
        for place, lead in sorted(leads.items())
        if lead.is_lead and lead.main.use
    ]
    return pd.DataFrame(rows, columns=EXPECTED_USE.column_names)
