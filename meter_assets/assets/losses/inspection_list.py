"""Rank the fleet for inspection. Evidence is weighed a block at a time; only the scores are held for everyone."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import reduce

import numpy as np
import pandas as pd

from meter_assets.assets.losses.inspection_models import HISTORY_WEEKS, folds_of, read_networks
from meter_assets.assets.losses.load_summaries import read_summaries
from meter_assets.assets.losses.support.dossier import OUTLIER_WEEKS, VERDICT_WEEKS, Dossier
from meter_assets.assets.readings.roster import consumers_of, panel_of
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import shift
from meter_assets.methods.losses.inspection.ranking import Leads, assess, ranks
from meter_assets.methods.losses.summaries import N_FIGURES
from meter_assets.settings import Settings
from meter_assets.warehouse.tables.losses import INSPECTION_LIST


def _needs(settings: Settings) -> list[Need]:
    return [
        Need("load_summaries", back=HISTORY_WEEKS - 1),
        Need("inspection_models"),
        Need("day_outliers", back=OUTLIER_WEEKS - 1),
        Need("balance_coefficients", back=VERDICT_WEEKS - 1),
        Need("data_quality", back=VERDICT_WEEKS - 1),
        Need("anomaly_scores"),
        Need("inspections", back=settings.inspection.visit_memory_weeks - 1),
    ]


@weekly_asset(INSPECTION_LIST, needs=_needs, settings=["inspection"], split="fleet")
def inspection_list(block: Block) -> Iterator[TableRows]:
    """Every consumer ranked for a visit, with the reason, the energy at stake and any innocent explanation."""
    peers = _peers(block)
    networks = {fit: read_networks(block, fit) for fit in set(map(block.fit_week, block.weeks))}
    is_fleet_silent = {week: _is_fleet_silent(block, week) for week in block.weeks}
    size = max(1, block.settings.compute.block_readings // (N_FIGURES * (HISTORY_WEEKS + len(block.weeks))))
    parts = defaultdict(list)
    for meters in np.array_split(block.meters, -(-len(block.meters) // size)):
        part = replace(block, meters=meters, is_fleet=False)
        dossier, fold = Dossier(part), folds_of(block, meters)
        for week in block.weeks:
            if len(places := consumers_of(part, week)):
                evidence = dossier.evidence(week, places, is_fleet_silent=is_fleet_silent[week])
                trained = networks[block.fit_week(week)]
                leads = assess(evidence, peers=peers[week], networks=trained, fold=fold[places])
                parts[week].append(_columns(leads, meters[places], week))
    for week in sorted(parts):
        columns = {name: np.concatenate([rows[name] for rows in parts[week]]) for name in parts[week][0]}
        yield "inspection_list", pd.DataFrame(columns | {"week": pd.Timestamp(week), "rank": ranks(columns["score"])})


def _peers(block: Block) -> dict[date, np.ndarray]:
    panels = {week: panel_of(block, week, block.settings.inspection.sample_meters) for week in block.weeks}
    everyone = reduce(np.union1d, panels.values())
    # A small fleet's summaries are read whole anyway, and are then remembered.
    everyone = block.meters if len(block.meters) < 5 * len(everyone) else everyone
    history = read_summaries(block, shift(block.weeks[0], 1 - HISTORY_WEEKS), block.weeks[-1], everyone)
    return {
        week: history[np.searchsorted(everyone, panel), start : start + HISTORY_WEEKS]
        for start, (week, panel) in enumerate(panels.items())
    }


def _is_fleet_silent(block: Block, week: date) -> bool:
    """If most meters are silent, a delivery is missing, and no door needs knocking on."""
    last_seen = block.inputs.read_arrow("roster", week, columns=["last_seen_week"])["last_seen_week"].to_numpy()
    return 2 * np.sum(last_seen < np.datetime64(shift(week, -1))) > len(last_seen)


def _columns(leads: Leads, meters: np.ndarray, week: date) -> dict[str, np.ndarray]:
    columns = dict(vars(leads))
    since = np.datetime64(week, "D") - (7 * columns.pop("weeks_ago")).astype("timedelta64[D]")
    return columns | {"meter_id": meters, "since_week": since}
