"""Octopus Energy's download: one meter, no id, and cost columns that vary."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if None in (table.find("consumptionkwh"), table.find("start"), table.find("end")) or table.find("consumptionkwh"):
        return None
    return Profile("Octopus Energy")
