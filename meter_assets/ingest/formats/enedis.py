"""Enedis load curves: mean watts, stamped at the end, under two lines of metadata or with it on every row."""

from meter_assets.ingest.cells.identifiers import clean_id
from meter_assets.ingest.cells.meaning import channel_in
from meter_assets.ingest.cells.words import joined
from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.formats.records import role
from meter_assets.ingest.layout.headed_sheet import HeadedSheet
from meter_assets.ingest.refusal import Refusal


def recognise(table: HeadedSheet, site_zone: str | None) -> Profile | None:
    time = table.find("horodate")
    about = _metadata(table)
    if time is None or not (about or table.names == ["Horodate", "Valeur"] or table.find("identifiantprm") is not None):
        return None
    kind = about.get("typededonnees", "Courbe de charge" if table.find("cadran") is None else "Index")
    if "courbe" not in kind.lower():
        raise Refusal(f"This Enedis export holds '{kind[:40]}'. Download the load curve (courbe de charge) instead.")
    is_production = channel_in(about.get("grandeurmetier", "")) in ("generation", "export")
    return Profile(
        "Enedis load curve",
        zone="Europe/Paris",
        label="end",
        day_first=True,
        unit=about.get("unite") or "W",
        channel="export" if is_production else None,
        meter_id=about.get("identifiantprm"),
        columns={"horodate": role("date")},
    )


def _metadata(table: HeadedSheet) -> dict[str, str]:
    for names, values in zip(table.preamble, table.preamble[1:], strict=False):
        if "identifiantprm" in map(joined, names):
            return dict(zip(map(joined, names), map(clean_id, values), strict=False))
    return {}
