"""Train the inspection classifiers on a sample of the fleet, and read them back."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.methods.losses.inspection.classifier import FOLDS, LEAST_METERS, LEAST_WEEKS, Network, train
from meter_assets.methods.seeds import meter_seeds, stable_seed
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.compute.load_summaries import measured_days, read_summaries
from meter_assets.pipeline.job import Job
from meter_assets.pipeline.steps.losses import EMULATED_WEEKS, HISTORY_WEEKS


def inspection_models(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    settings, week, last = job.settings.inspection, job.weeks[0], job.history_end
    panel = job.panel(last, settings.sample_meters)
    if not settings.use_classifier or len(panel) < LEAST_METERS or shift(last, 1 - LEAST_WEEKS) < job.first_week:
        return
    networks = train(
        read_summaries(job, shift(last, 1 - HISTORY_WEEKS), last, panel),
        measured_days(job, shift(last, 1 - EMULATED_WEEKS), last, panel),
        folds_of(job, panel),
        stable_seed(job.settings.seed, "inspection_models", week),
    )
    rows = [{"fold": fold, "hidden": net.hidden.ravel(), "output": net.output} for fold, net in enumerate(networks)]
    yield "inspection_models", pd.DataFrame(rows).assign(week=pd.Timestamp(week))


def folds_of(job: Job, meters: np.ndarray) -> np.ndarray:
    """Each meter's fold: the same for ever, so that its network has never seen it."""
    return (meter_seeds(meters, job.settings.seed, "inspection_folds") % FOLDS).astype(int)


def read_networks(job: Job, fit_week: date | None) -> list[Network]:
    if not fit_week:
        return []
    rows = job.read("inspection_models", fit_week)
    layers = zip(rows["hidden"], rows["output"], strict=True)
    return [Network(hidden.reshape(-1, len(output) - 1), output) for hidden, output in layers]
