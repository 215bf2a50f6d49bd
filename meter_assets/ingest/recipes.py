"""Tell one delivery from another: by its bytes, and by all that decides how they are read."""

import hashlib
from pathlib import Path

from meter_assets.ingest.listing import InboxFile
from meter_assets.ingest.store.catalogue import Delivery, digest
from meter_assets.site import Site

# By kind, and 1 for the rest. Raise one when a file would be read differently, and the inbox is read again.
READER_VERSIONS = {"readings": 2, "registers": 2, "weather": 2, "meters": 3, "inspections": 2}


def recipe(site: Site, name: str, kind: str) -> str:
    settings = site.settings
    rule = settings.ingest.rule_for(name).model_dump(exclude_defaults=True) if settings.ingest.rules else {}
    version = READER_VERSIONS.get(kind, 1)
    return digest(version, rule, settings.timezone, settings.interval_minutes, settings.ingest.stray_gap_weeks)


def identify(site: Site, file: InboxFile) -> Delivery:
    kind = str(file.kind)
    return Delivery(file.name, kind, sha256_of(file.path), file.modified_ns, recipe(site, file.name, kind))


def sha256_of(path: Path) -> str:
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
