"""The customers in meters.csv that have no smart meter, each with its energy in a year."""

from datetime import date

import numpy as np
import pandas as pd

from meter_assets.methods.synthesis.stand_ins import YEAR_DAYS
from meter_assets.warehouse.tables.roster import UNMETERED_CUSTOMERS
from meter_assets.weeks import shift

REGISTER_WEEKS = 130  # three yearly reads, though each may come late
_FEWEST_DAYS = 14  # between reads, to tell a customer's size


def unmetered_rows(lines: pd.DataFrame, registers: pd.DataFrame, week: date) -> pd.DataFrame:
    """`lines` are those of meters.csv for meters with no readings. A stated annual_kwh beats register reads."""
    lines = lines[lines["role"] == "consumer"].set_index("meter_id")
    is_known = registers["week"].between(pd.Timestamp(shift(week, 1 - REGISTER_WEEKS)), pd.Timestamp(week))
    reads = registers[is_known & registers["meter_id"].isin(lines.index[lines["annual_kwh"].isna()])]
    read = _from_registers(reads).reindex(lines.index)
    rows = lines.assign(
        week=pd.Timestamp(week),
        annual_kwh=lines["annual_kwh"].fillna(read["annual_kwh"]),
        first_read_on=read["first_read_on"],
        last_read_on=read["last_read_on"],
    )
    return rows.dropna(subset="annual_kwh").reset_index()[UNMETERED_CUSTOMERS.column_names]


def _from_registers(reads: pd.DataFrame) -> pd.DataFrame:
    """Over the advances that reach into each meter's last year. One that goes back is a new meter or a rollover."""
    reads = reads.assign(read_at=reads["read_at"].dt.tz_localize(None)).sort_values(["meter_id", "read_at"])
    by_meter = reads.groupby("meter_id")
    advances = reads.assign(kwh=by_meter["register_kwh"].diff(), start=by_meter["read_at"].shift())
    is_recent = by_meter["read_at"].transform("max") - reads["read_at"] < pd.Timedelta(days=YEAR_DAYS - _FEWEST_DAYS)
    advances = advances[is_recent & (advances["kwh"] >= 0)]
    advances = advances.assign(days=(advances["read_at"] - advances["start"]) / np.timedelta64(1, "D"))
    sums = advances.groupby("meter_id").agg(
        kwh=("kwh", "sum"), days=("days", "sum"), first=("start", "min"), last=("read_at", "max")
    )
    sums = sums[sums["days"] >= _FEWEST_DAYS]
    return pd.DataFrame(
        {
            "annual_kwh": (YEAR_DAYS * sums["kwh"] / sums["days"]).round(1),
            "first_read_on": sums["first"].dt.floor("D"),
            "last_read_on": sums["last"].dt.floor("D"),
        }
    )
