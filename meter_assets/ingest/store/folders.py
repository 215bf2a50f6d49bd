"""A delivery's folder: written once, in one rename, with a checksum of each file in it."""

import os
import shutil
from pathlib import Path

from meter_assets.errors import UserError
from meter_assets.warehouse.checksums import checksum, read_sealed, write_sealed
from meter_assets.warehouse.layout import make_folder, sync_folder

CHECKSUMS_FILE = "checksums.json"
SERIES_FILE, RECORDS_FILE = "series.parquet", "records.json"
RECEIPT_FILE, REJECTS_FILE = "receipt.json", "rejects.json"


class DamagedDelivery(UserError):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path} is damaged or missing. `meter-assets verify` says how to restore it."


def put_folder(draft: Path, folder: Path) -> None:
    for path in draft.iterdir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    seal_folder(draft)
    shutil.rmtree(folder, ignore_errors=True)  # damaged, or left by a run that died before it could list the delivery
    make_folder(folder.parent)
    draft.rename(folder)
    sync_folder(folder.parent)


def seal_folder(folder: Path) -> None:
    files = (folder / name for name in (SERIES_FILE, RECORDS_FILE, RECEIPT_FILE, REJECTS_FILE))
    write_sealed(folder / CHECKSUMS_FILE, {"files": {path.name: checksum(path) for path in files if path.exists()}})


def checksums_of(folder: Path) -> dict[str, int]:
    """Empty if the list is damaged, or the folder is from storage format 1."""
    return dict((read_sealed(folder / CHECKSUMS_FILE) or {}).get("files", {}))


def intact(path: Path) -> Path:
    """The path of a file in a delivery's folder, once it has passed its checksum."""
    found = checksum(path)
    if found is None or checksums_of(path.parent).get(path.name, found) != found:
        raise DamagedDelivery(path)
    return path
