"""Rank the fleet for inspection. Evidence is weighed a block at a time; only the scores are held for everyone."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import reduce

import numpy as np
import pandas as pd

from meter_assets.methods.losses.inspection.ranking import Leads, assess, ranks
from meter_assets.methods.losses.summaries import N_FIGURES
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.compute.inspection_evidence import Dossier
from meter_assets.pipeline.compute.inspection_models import folds_of, read_networks
from meter_assets.pipeline.compute.load_summaries import read_summaries
from meter_assets.pipeline.job import Job
from meter_assets.pipeline.steps.losses import HISTORY_WEEKS


def inspection_list(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    peers = _peers(job)
    networks = {fit: read_networks(job, fit) for fit in set(map(job.fit_week, job.weeks))}
    is_fleet_silent = {week: _is_fleet_silent(job, week) for week in job.weeks}
    size = max(1, job.settings.compute.block_readings // (N_FIGURES * (HISTORY_WEEKS + len(job.weeks))))
    parts = defaultdict(list)
    for meters in np.array_split(job.meters, -(-len(job.meters) // size)):
        block = replace(job, meters=meters, is_fleet=False)
        dossier, fold = Dossier(block), folds_of(job, meters)
        for week in job.weeks:
            if len(places := block.consumers(week)):
                evidence = dossier.evidence(week, places, is_fleet_silent=is_fleet_silent[week])
                trained = networks[job.fit_week(week)]
                leads = assess(evidence, peers=peers[week], networks=trained, fold=fold[places])
                parts[week].append(_columns(leads, meters[places], week))
    for week in sorted(parts):
        columns = {name: np.concatenate([part[name] for part in parts[week]]) for name in parts[week][0]}
        yield "inspection_list", pd.DataFrame(columns | {"week": pd.Timestamp(week), "rank": ranks(columns["score"])})


def _peers(job: Job) -> dict[date, np.ndarray]:
    panels = {week: job.panel(week, job.settings.inspection.sample_meters) for week in job.weeks}
    everyone = reduce(np.union1d, panels.values())
    # A small fleet's summaries are read whole anyway, and are then remembered.
    everyone = job.meters if len(job.meters) < 5 * len(everyone) else everyone
    history = read_summaries(job, shift(job.weeks[0], 1 - HISTORY_WEEKS), job.weeks[-1], everyone)
    return {
        week: history[np.searchsorted(everyone, panel), start : start + HISTORY_WEEKS]
        for start, (week, panel) in enumerate(panels.items())
    }


def _is_fleet_silent(job: Job, week: date) -> bool:
    """If most meters are silent, a delivery is missing, and no door needs knocking on."""
    last_seen = job.read_arrow("roster", week, columns=["last_seen_week"])["last_seen_week"].to_numpy()
    return 2 * np.sum(last_seen < np.datetime64(shift(week, -1))) > len(last_seen)


def _columns(leads: Leads, meters: np.ndarray, week: date) -> dict[str, np.ndarray]:
    columns = dict(vars(leads))
    since = np.datetime64(week, "D") - (7 * columns.pop("weeks_ago")).astype("timedelta64[D]")
    return columns | {"meter_id": meters, "since_week": since}
