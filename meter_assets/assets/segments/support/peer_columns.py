"""The columns of anomaly_scores that compare a consumer with its peers."""

from datetime import date

import numpy as np
import pandas as pd

from meter_assets.assets.losses.load_summaries import read_summaries
from meter_assets.assets.readings.roster import consumers_of, declared_as_of, is_exporting
from meter_assets.assets.readings.support.shapes import read_shapes
from meter_assets.engine.block import Block
from meter_assets.methods.peers.classes import likely_classes
from meter_assets.methods.peers.habits import UsualWeeks
from meter_assets.methods.peers.oddness import oddness
from meter_assets.methods.seeds import meter_seeds
from meter_assets.methods.summaries import N_FIGURES
from meter_assets.weeks import weeks_between


def peer_columns(block: Block, first: date, week: date) -> pd.DataFrame:
    """By meter, for the week's consumers, from the weeks since `first`."""
    places = consumers_of(block, week)
    meters = block.meters[places]
    parts = block.map_parts(
        lambda part: _usual_weeks(part, first, week), 2 * N_FIGURES * len(weeks_between(first, week))
    )
    usual = UsualWeeks(*(np.concatenate(arrays)[places] for arrays in zip(*parts, strict=True)))
    declared = declared_as_of(block, week)["customer_class"].reindex(meters)
    numbers, names = pd.factorize(declared, sort=True)

    odd, likely = oddness(usual, numbers, is_exporting(block, week, block.meters)[places]), np.full(len(meters), -1)
    if len(names) > 1:
        likely = likely_classes(usual, numbers, meter_seeds(meters, block.settings.seed, "class_folds"))
    columns = {
        "peer_score": odd.score.astype(float).round(3),
        "customer_class": declared.array,
        "likely_class": pd.Categorical.from_codes(likely, names),
        "reason": odd.reason,
        "sign": pd.array(odd.sign, "str"),
    }
    return pd.DataFrame(columns, pd.Index(meters, dtype="str"))


def _usual_weeks(block: Block, first: date, last: date) -> UsualWeeks:
    return UsualWeeks.of(
        read_summaries(block, first, last, block.meters), read_shapes(block, first, last, block.meters)[0]
    )
