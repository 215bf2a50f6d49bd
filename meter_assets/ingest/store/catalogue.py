"""The list of deliveries, and of the inbox's files as last seen. Light, so that finding nothing new is instant."""

import hashlib
import json
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from meter_assets.errors import UserError
from meter_assets.site import Site
from meter_assets.warehouse.layout import write_text

SERIES_KINDS = ("readings", "registers", "weather")
RECORD_KINDS = ("meters", "buildings", "inspections", "events")


@dataclass
class Delivery:
    """One version of one file. `recipe` digests the settings that it was read under."""

    name: str
    kind: str
    sha256: str
    modified_ns: int
    recipe: str
    status: Literal["read", "refused", "withdrawn"] = "read"
    reason: str | None = None

    @property
    def id(self) -> str:
        return digest(self.name, self.sha256)

    @property
    def folder_name(self) -> str:
        return f"{self.id}-{self.recipe[:8]}"

    @property
    def precedence(self) -> tuple[int, str, str]:
        return self.modified_ns, self.name, self.sha256


@dataclass
class Catalogue:
    """`seen` gives each inbox file's size, modification time and delivery. `published` is the publisher's memory."""

    root: Path
    deliveries: dict[str, Delivery] = field(default_factory=dict)
    seen: dict[str, tuple[int, int, str]] = field(default_factory=dict)
    published: dict[str, Any] = field(default_factory=dict)
    # A copy that lost its modification times shows in a marker file's. Unchanged files then keep their precedence.
    is_copy: bool = False
    _saved_at: float = 0.0

    @classmethod
    def load(cls, site: Site) -> "Catalogue":
        root = deliveries_folder(site)
        path = root / "catalogue.json"
        try:
            stored = json.loads(path.read_text("utf-8"))
            deliveries = [Delivery(**fields) for fields in stored["deliveries"]]
            seen = {name: tuple(state) for name, state in stored["seen"].items()}
            is_copy = stored["marker_ns"] != _marker_time(root)
            return cls(root, {one.id: one for one in deliveries}, seen, stored["published"], is_copy)
        except FileNotFoundError:
            if not (root / "weeks").exists():
                return cls(root)
        except (ValueError, KeyError, TypeError):
            pass
        raise UserError(
            f"{path} is damaged or missing. Restore it from a backup, or delete {root} to start again from the files "
            "that are in the inbox now."
        )

    def save(self, *, is_complete: bool = True) -> None:
        """While files are still being read, saving is skipped if it was done a moment ago."""
        if not is_complete and time.monotonic() - self._saved_at < 2:
            return
        if _marker_time(self.root) is None:
            write_text(self.root / "marker", "")
        stored = {
            "deliveries": [vars(one) for one in self.deliveries.values()],
            "seen": self.seen,
            "published": self.published,
            "marker_ns": None if self.is_copy and not is_complete else _marker_time(self.root),
        }
        write_text(self.root / "catalogue.json", json.dumps(stored))
        self._saved_at = time.monotonic()

    def current(self, name: str) -> Delivery | None:
        """The delivery that the inbox file of this name held when last seen."""
        return self.deliveries.get(self.seen[name][2]) if name in self.seen else None

    def standing(self, kind: str) -> list[Delivery]:
        """The deliveries that count, oldest first."""
        found = (one for one in self.deliveries.values() if one.kind == kind and one.status == "read")
        return sorted(found, key=lambda one: one.precedence)

    def folder(self, delivery: Delivery) -> Path:
        return self.root / "files" / delivery.folder_name


def deliveries_folder(site: Site) -> Path:
    return site.store / "deliveries"


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:20]


def _marker_time(root: Path) -> int | None:
    try:
        return (root / "marker").stat().st_mtime_ns
    except FileNotFoundError:
        return None
