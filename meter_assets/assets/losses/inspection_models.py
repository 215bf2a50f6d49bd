"""Train the inspection classifiers on a sample of the fleet, and read them back."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.assets.losses.load_summaries import measured_days, read_summaries
from meter_assets.assets.readings.roster import panel_of
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import shift
from meter_assets.methods.losses.inspection.classifier import FOLDS, LEAST_METERS, LEAST_WEEKS, Network, train
from meter_assets.methods.seeds import meter_seeds, stable_seed
from meter_assets.warehouse.tables.losses import INSPECTION_MODELS

HISTORY_WEEKS = 39  # of a meter's summaries, for the inspection list
EMULATED_WEEKS = 12  # of readings that are tampered with, for training


@weekly_asset(
    INSPECTION_MODELS,
    needs=[Need("load_summaries", back=HISTORY_WEEKS - 1), Need("imputed_profiles", back=EMULATED_WEEKS - 1)],
    settings=["inspection.use_classifier", "inspection.sample_meters"],
    split="fleet",
    is_fit=True,
)
def inspection_models(block: Block) -> Iterator[TableRows]:
    """Classifiers that tell tampering from honest change, trained on a sample of the fleet with emulated tampering."""
    settings, week, last = block.settings.inspection, block.weeks[0], block.history_end
    panel = panel_of(block, last, settings.sample_meters)
    if not settings.use_classifier or len(panel) < LEAST_METERS or shift(last, 1 - LEAST_WEEKS) < block.first_week:
        return
    networks = train(
        read_summaries(block, shift(last, 1 - HISTORY_WEEKS), last, panel),
        measured_days(block, shift(last, 1 - EMULATED_WEEKS), last, panel),
        folds_of(block, panel),
        stable_seed(block.settings.seed, "inspection_models", week),
    )
    rows = [{"fold": fold, "hidden": net.hidden.ravel(), "output": net.output} for fold, net in enumerate(networks)]
    yield "inspection_models", pd.DataFrame(rows).assign(week=pd.Timestamp(week))


def folds_of(block: Block, meters: np.ndarray) -> np.ndarray:
    """Each meter's fold: the same for ever, so that its network has never seen it."""
    return (meter_seeds(meters, block.settings.seed, "inspection_folds") % FOLDS).astype(int)


def read_networks(block: Block, fit_week: date | None) -> list[Network]:
    if not fit_week:
        return []
    rows = block.inputs.read("inspection_models", fit_week)
    layers = zip(rows["hidden"], rows["output"], strict=True)
    return [Network(hidden.reshape(-1, len(output) - 1), output) for hidden, output in layers]
