"""Spanish distributors' hourly curves (CNMC, e-distribución, i-DE, Datadis). Hora counts the day's hours from 1."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if None in (table.find("cups"), table.find("fecha", "fechahora"), table.find("hora", "fechahora")):
        return None
    return Profile(
        "Spanish hourly curve",
        zone=site_zone if site_zone == "Atlantic/Canary" else "Europe/Madrid",
        label="end",
        day_first=True,
        unit="kWh",
        hours_are_ordinals=True,
    )
