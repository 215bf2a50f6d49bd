"""A site: one fleet's folder, and where things are in it."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from meter_assets.errors import UsageError
from meter_assets.settings import Settings, checked_settings, load_settings
from meter_assets.settings.reference import settings_file

SETTINGS_FILE = "meter_assets.toml"
SIMULATED_MARKER = "SIMULATED.txt"
SITE_VARIABLE = "METER_ASSETS_SITE"


@dataclass(frozen=True)
class Site:
    """A fleet's folder and its settings."""

    root: Path
    settings: Settings

    @classmethod
    def open(cls, folder: str | os.PathLike[str] | None = None) -> "Site":
        """The site in `folder`, else in $METER_ASSETS_SITE, else in ./data."""
        root = Path(folder or os.environ.get(SITE_VARIABLE) or "data").expanduser().resolve()
        if not (root / SETTINGS_FILE).is_file():
            raise UsageError(
                f"{root} is not a site: it has no {SETTINGS_FILE}. "
                "Name a site with --site DIR, or make one with `meter-assets init DIR --timezone ZONE`."
            )
        return cls(root, load_settings(root / SETTINGS_FILE))

    @classmethod
    def create(cls, folder: str | os.PathLike[str], timezone: str, interval_minutes: int = 30) -> "Site":
        """Make a site with a commented settings file and an empty inbox. An existing site is never overwritten."""
        root = Path(folder).expanduser()
        if (root / SETTINGS_FILE).exists():
            raise UsageError(f"{root} is a site already. Edit its {SETTINGS_FILE}, or choose another folder.")
        if root.exists() and not root.is_dir():
            raise UsageError(f"{root} is a file. Name a folder for the site.")
        chosen: dict[str, object] = {"timezone": timezone, "interval_minutes": interval_minutes}
        checked_settings(chosen, "the new site")
        for name in ("readings", "registers", "weather"):
            (root / "inbox" / name).mkdir(parents=True, exist_ok=True)
        (root / SETTINGS_FILE).write_text(settings_file(chosen), "utf-8")
        return cls.open(root)

    @property
    def is_simulated(self) -> bool:
        return (self.root / SIMULATED_MARKER).exists()

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @cached_property
    def store(self) -> Path:
        """What has been read from the inbox, and the tables made from it."""
        return self.root / "store"

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def report(self) -> Path:
        return self.root / "report"

    @property
    def dagster_home(self) -> Path:
        return self.root / "dagster"
