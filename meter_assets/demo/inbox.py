"""Deliver a simulated fleet to a site's inbox, as a utility's systems would."""

from pathlib import Path

import numpy as np
import pandas as pd

from meter_assets.demo.fleet import Fleet


def deliver_fleet(fleet: Fleet, inbox: Path) -> None:
    grid, ids = fleet.world.grid, fleet.meters["meter_id"].to_numpy()
    for folder in ("readings", "registers", "weather"):
        (inbox / folder).mkdir(parents=True, exist_ok=True)
    daily = fleet.is_read_daily
    totals = _long(
        ids[daily], "interval_start", grid.midnights[:-1], "kwh", grid.daily_totals(fleet.kwh[daily]).round(3)
    )
    totals.to_csv(inbox / "readings" / "simulated-daily.csv", index=False)
    readings = _long(ids[~daily], "interval_start", grid.starts, "kwh", fleet.kwh[~daily])
    readings.to_parquet(inbox / "readings" / "simulated.parquet", index=False)
    registers = _long(ids, "read_at", grid.midnights[:-1:7], "register_kwh", fleet.register_kwh[:, ::7])
    registers.to_csv(inbox / "registers" / "simulated.csv", index=False)
    hourly = slice(None, None, 60 // grid.minutes)
    weather = {
        "time": pd.DatetimeIndex(grid.starts[hourly], tz="UTC"),
        "temperature_c": fleet.world.temperature_c[hourly].round(1),
    }
    pd.DataFrame(weather).to_csv(inbox / "weather" / "simulated.csv", index=False)
    pd.concat([fleet.meters, fleet.unmetered_customers]).to_csv(inbox / "meters.csv", index=False)
    if len(fleet.feeders):
        fleet.feeders.to_csv(inbox / "feeders.csv", index=False)
    events = fleet.planted.dropna(subset="event").rename(columns={"since": "occurred_on"})
    events[["meter_id", "occurred_on", "event"]].to_csv(inbox / "events.csv", index=False)
    fleet.buildings.to_csv(inbox / "buildings.csv", index=False)


def _long(ids: np.ndarray, time_name: str, times: np.ndarray, value_name: str, values: np.ndarray) -> pd.DataFrame:
    columns = {
        "meter_id": pd.Categorical(ids).repeat(len(times)),
        time_name: pd.DatetimeIndex(np.tile(times, len(ids)), tz="UTC"),
        value_name: values.ravel(),
    }
    return pd.DataFrame(columns).dropna()
