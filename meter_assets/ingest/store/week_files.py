"""Where each week's index is kept. Light, so that a run can check them before it loads any reader."""

from datetime import date
from pathlib import Path

from meter_assets.ingest.store.catalogue import Catalogue
from meter_assets.warehouse.checksums import read_sealed


def week_file(root: Path, kind: str, monday: date) -> Path:
    return root / "weeks" / kind / f"{monday}.json"


def indexed_weeks(catalogue: Catalogue, kind: str) -> list[date]:
    """The weeks that should have an index."""
    return sorted(map(date.fromisoformat, catalogue.published.get(kind, {}).get("marks", ())))


def folders_of(root: Path, kind: str, monday: date, *, or_unsealed: bool = False) -> list[str] | None:
    """The folders of the deliveries that a week is made from; None if its index is damaged or missing."""
    stored = read_sealed(week_file(root, kind, monday), or_unsealed=or_unsealed)
    return [folder for folder, _ in stored["week"]["sources"]] if stored and "week" in stored else None
