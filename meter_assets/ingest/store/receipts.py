"""Read a file into a folder of its own in the store, and look up what was found."""

import json
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from meter_assets.ingest.account import Account
from meter_assets.ingest.reader import read_series
from meter_assets.ingest.refusal import refusing_surprises
from meter_assets.ingest.series.intake import Intake
from meter_assets.ingest.series.rows import KEY_SEPARATOR, Rows
from meter_assets.ingest.series.zones import zone_named
from meter_assets.ingest.side_tables import Record, read_records
from meter_assets.ingest.store.catalogue import SERIES_KINDS, Delivery
from meter_assets.ingest.store.pieces import SERIES_FILE, Piece, damaged_store, write_pieces
from meter_assets.site import Site
from meter_assets.warehouse.layout import scratch


@dataclass(frozen=True)
class Receipt:
    account: Account
    pieces: list[Piece]
    meter_count: int

    @classmethod
    def load(cls, folder: Path) -> "Receipt":
        stored = _load(folder / "receipt.json")
        account = Account(**{**stored["account"], "rows": Counter(stored["account"]["rows"])})
        return cls(account, [Piece(*fields) for fields in stored["pieces"]], stored["meter_count"])


def receive(
    site: Site, path: Path, delivery: Delivery, folder: Path, is_unchanged: Callable[[], bool]
) -> tuple[Account, set[str]]:
    """Read `path` and, if it still `is_unchanged`, put the result at `folder` in one rename. Returns its meters too."""
    settings = site.settings
    meters: set[str] = set()
    with scratch(site) as work, refusing_surprises():
        draft = work / "delivery"
        draft.mkdir()
        intake = Intake(delivery.kind, settings.ingest.rule_for(delivery.name), settings.timezone, work, delivery.name)
        pieces = []
        if delivery.kind in SERIES_KINDS:
            groups = read_series(
                path, intake, usual_minutes=settings.interval_minutes, stray_gap_weeks=settings.ingest.stray_gap_weeks
            )
            pieces = write_pieces(draft / SERIES_FILE, _noting_meters(groups, meters), zone_named(settings.timezone))
        else:
            records = read_records(path, intake)
            meters.update(filter(None, (record.get("meter_id") for record in records)))
            _save(draft / "records.json", records)
        if delivery.kind == "weather":
            meters.clear()
        account = intake.account
        _save(draft / "rejects.json", sorted(account.rejects))
        _save(
            draft / "receipt.json",
            {"account": {**vars(account), "rejects": []}, "pieces": pieces, "meter_count": len(meters)},
        )
        if is_unchanged():
            _put_folder(draft, folder)
    return account, meters


def load_records(folder: Path) -> list[Record]:
    return list(_load(folder / "records.json"))


def load_rejects(folder: Path) -> list[tuple[str, int, str]]:
    return list(_load(folder / "rejects.json"))


def _noting_meters(groups: Iterator[tuple[list[str], Rows]], meters: set[str]) -> Iterator[tuple[list[str], Rows]]:
    for keys, rows in groups:
        meters.update(key.partition(KEY_SEPARATOR)[0] for key in keys)
        yield keys, rows


def _put_folder(draft: Path, folder: Path) -> None:
    for path in draft.iterdir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    shutil.rmtree(folder, ignore_errors=True)  # left by a run that died before it could list the delivery
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft.rename(folder)


def _save(path: Path, content: object) -> None:
    path.write_text(json.dumps(content), "utf-8")


def _load(path: Path) -> Any:
    try:
        return json.loads(path.read_text("utf-8"))
    except (FileNotFoundError, ValueError) as error:
        raise damaged_store(path, error) from None
