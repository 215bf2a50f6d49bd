"""Each feeder's customers: its meters, its customers with no smart meter, and its unmetered flats."""

from datetime import date

import numpy as np
import pandas as pd

from meter_assets.assets.synthesis.support.lending import read_unmetered
from meter_assets.engine.block import Block
from meter_assets.methods.planning.customers import Customers
from meter_assets.methods.seeds import meter_seeds
from meter_assets.methods.synthesis.energy import Rhythm
from meter_assets.methods.synthesis.lenders import NO_CLASS, mean_season
from meter_assets.methods.synthesis.stand_ins import YEAR_DAYS

BILL_ERROR = 0.1  # the deviation of a home's energy from one year to the next
_BUILDING_ERROR = 0.4  # that of a building's energy from what its attributes suggest
_MOST_FLATS = 200  # drawn for one building; each then stands for several
COLUMNS = ["feeder_id", "customer_class", "annual_kwh", "size_error", "size_key", "is_metered"]


def listed_customers(block: Block, week: date, declared: pd.DataFrame, rhythm: Rhythm) -> pd.DataFrame:
    """By id, the consumers that `declared` puts on a feeder, with the annual_kwh that is known without readings.

    One with no readings, no bill and no register reads is left out: nothing shows that it exists.
    """
    lines = declared[(declared["role"] == "consumer") & declared["feeder_id"].notna()]
    roster = block.inputs.read("roster", week, columns=["meter_id"], meters="all")["meter_id"]
    rows = lines.assign(
        customer_class=lines["customer_class"].fillna(NO_CLASS),
        annual_kwh=lines["annual_kwh"].fillna(read_unmetered(block, week, rhythm)["annual_kwh"]),
        size_error=BILL_ERROR,
        size_key=lines.index,
        is_metered=lines.index.isin(roster),
    )
    return rows.loc[rows["is_metered"] | rows["annual_kwh"].notna(), COLUMNS]


def unmetered_flats(buildings: pd.DataFrame, rhythm: Rhythm, year_factor: float) -> pd.DataFrame:
    """Rows of unmetered_buildings as customers, one for each meter that a building lacks."""
    buildings = buildings.dropna(subset=["feeder_id", "daily_kwh"]).reset_index(drop=True)
    counts = buildings["profiles"].clip(upper=_MOST_FLATS).to_numpy(int)
    year = YEAR_DAYS * year_factor / mean_season(rhythm, rhythm.days.start, rhythm.days.stop)
    rows = buildings.assign(
        customer_class=NO_CLASS,
        annual_kwh=buildings["daily_kwh"] * year / counts,
        size_error=_BUILDING_ERROR,
        size_key="building:" + buildings["building_id"].astype("str"),
        is_metered=False,
    ).loc[buildings.index.repeat(counts), COLUMNS]
    return rows.set_axis(rows["size_key"] + ":" + rows.groupby("size_key").cumcount().astype("str"))


def with_sizes(customers: pd.DataFrame, measured_kwh: pd.Series) -> pd.DataFrame:
    """A meter's own readings tell its size better than its bill does."""
    measured = measured_kwh.reindex(customers.index).where(customers["is_metered"])
    return customers.assign(annual_kwh=measured.fillna(customers["annual_kwh"]))


def as_customers(rows: pd.DataFrame, seed: int) -> Customers:
    return Customers(
        rows.index.to_numpy(object),
        rows["customer_class"].to_numpy(object),
        rows["annual_kwh"].to_numpy(float),
        rows["size_error"].to_numpy(float),
        meter_seeds(rows.index, seed, "customer"),
        meter_seeds(rows["size_key"], seed, "size"),
    )


def read_ratings(block: Block) -> pd.Series:
    """kVA by feeder."""
    return block.inputs.read("feeders", meters="all").set_index("feeder_id")["rating_kva"]


def places_by_feeder(customers: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(feeder): places for feeder, places in customers.groupby("feeder_id").indices.items()}
