"""The UCI ElectricityLoadDiagrams20112014 data: mean kW in a column for each client."""

import re

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    clients = [name for name in table.names[1:] if re.fullmatch(r"MT[_ ]\d{3}", name, re.I)]
    if table.names[0] or 2 * len(clients) < len(table.names):
        return None
    return Profile(
        "UCI load diagrams",
        zone="Europe/Lisbon",
        label="end",
        minutes=15,
        unit="kW",
        sums_repeated_hour=True,
        pads_with_zeros=True,
    )
