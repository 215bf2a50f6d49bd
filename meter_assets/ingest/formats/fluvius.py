"""Fluvius consumption histories, in Dutch, English or French."""

from meter_assets.ingest.cells import words
from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.refusal import GAS_REFUSAL, NotReadings


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    unit = table.find("eenheid", "unit", "unite")
    if unit is None or None in (
        table.find("ean", "eancode", "codeean"),
        table.find("register", "registre"),
        table.find("volume"),
    ):
        return None
    # A gas history gives each hour in kWh as well as in cubic metres.
    if any(words.mentions(cell, words.GAS) for cell in table.filled(unit)):
        raise NotReadings(GAS_REFUSAL)
    if table.filled(unit) == ["kW"]:
        raise NotReadings("It holds Fluvius's monthly peaks. Download the quarter-hour totals instead.")
    return Profile(
        "Fluvius",
        zone="Europe/Brussels",
        day_first=True,
        qualities=dict.fromkeys(("geenverbruik", "noconsumption", "pasdeconsommation", "aucuneconsommation"), "zero"),
        has_one_meter=True,
    )
