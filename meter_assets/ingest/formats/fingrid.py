"""Fingrid Datahub exports, in Finnish, Swedish or English."""

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    if (
        table.find("resoluutio", "resolution", "tidssteg") is None
        or table.find("tuotteentyyppi", "producttype", "produkttyp") is None
    ):
        return None
    # The same interval may come as metered (BN01) and again after netting.
    version = table.find("lukemantyyppi", "readingtype")
    preferred = (version, "BN01") if version is not None else None
    return Profile(
        "Fingrid Datahub",
        zone="Europe/Helsinki",
        label="start",
        day_first=True,
        preferred=preferred,
        has_one_meter=True,
    )
