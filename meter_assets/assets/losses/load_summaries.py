"""Summarise each consumer's week for loss detection, and read the summaries back as arrays."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from meter_assets.assets.readings.roster import consumers_of
from meter_assets.assets.readings.support.load import read_load
from meter_assets.engine.asset import Need, TableRows, weekly_asset
from meter_assets.engine.block import Block
from meter_assets.engine.calendar import weeks_between
from meter_assets.engine.inputs import Meters
from meter_assets.engine.recent import Arrays
from meter_assets.methods.losses.days.base_load import BINS, SCALES, level_histograms
from meter_assets.methods.losses.summaries import Figure, summarise_weeks
from meter_assets.warehouse.tables.losses import LOAD_SUMMARIES, SUMMARY_FIGURES

_NAMES = [column.name for column in SUMMARY_FIGURES]
_LARGEST_KWH = 1e15  # sums of squares stay finite in float32


@weekly_asset(LOAD_SUMMARIES, needs=[Need("imputed_profiles")])
def load_summaries(block: Block) -> Iterator[TableRows]:
    """Each consumer's week in a few figures, so that loss detection can look far back without reading intervals."""
    for week in block.weeks:
        places = consumers_of(block, week)
        days = measured_days(block, week, week)[places]
        figures = summarise_weeks(days)[:, 0]
        kept = figures[:, Figure.DAYS] > 0
        if kept.any():
            counts = level_histograms(days[kept])
            blobs = pa.FixedSizeBinaryArray.from_buffers(
                pa.binary(counts.shape[-1]), len(counts), [None, pa.py_buffer(counts)]
            )
            rows = pd.DataFrame(figures[kept], columns=_NAMES).assign(
                week=pd.Timestamp(week),
                meter_id=block.meters[places[kept]],
                histograms=pd.arrays.ArrowExtensionArray(blobs.cast(pa.binary())),
            )
            yield "load_summaries", rows


def measured_days(block: Block, first: date, last: date, meters: Meters = "block") -> np.ndarray:
    """kWh as (meters, days, slots), with NaN for every estimate: an estimate is no evidence against anyone."""
    weeks = []
    for week in weeks_between(first, last):
        load = read_load(block, week, week, meters)
        kwh = np.minimum(load.kwh, _LARGEST_KWH, dtype=np.float32, casting="same_kind")
        kwh[load.estimated] = np.nan
        weeks.append(load.grid.to_days(kwh, keep_energy=False))
    return np.concatenate(weeks, axis=1)


def read_summaries(block: Block, first: date, last: date, meters: np.ndarray) -> np.ndarray:
    """(meters, weeks, figures). A week with no row is NaN."""
    return np.stack(
        [block.decoded("load_summaries", w, meters, _figures)[0] for w in weeks_between(first, last)], axis=1
    )


def read_histograms(block: Block, first: date, last: date) -> np.ndarray:
    """(block's meters, weeks, bins). A week with no row is empty."""
    weeks = weeks_between(first, last)
    counts = np.zeros((len(block.meters), len(weeks), SCALES * BINS), np.uint8)
    for number, week in enumerate(weeks):
        for batch, place in block.inputs.batches("load_summaries", week, ["histograms"], block.meters):
            blobs = b"".join(batch["histograms"].to_pylist())
            counts[place, number] = np.frombuffer(blobs, np.uint8).reshape(-1, SCALES * BINS)
    return counts


def _figures(block: Block, week: date, meters: np.ndarray) -> Arrays:
    figures = np.full((len(meters), len(_NAMES)), np.nan, np.float32)
    for batch, place in block.inputs.batches("load_summaries", week, _NAMES, meters):
        figures[place] = np.column_stack([column.to_numpy(zero_copy_only=False) for column in batch.columns])
    return (figures,)
