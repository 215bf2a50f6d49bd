"""What a site's assets, jobs and resources are called in Dagster, and the tags of its runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import dagster as dg

from meter_assets.errors import UsageError

UPDATE_TAG = "meter_assets/update"  # the run is part of an update, which has read the inbox already
FORCE_TAG = "meter_assets/force"  # recompute weeks even if they are up to date
STARTS_TAG = "meter_assets/starts_update"  # the run reads the inbox, and the daemon then does what is stale
FOLLOWS_TAG = "meter_assets/follows"  # the id of the run that started its update
RANGE_START, RANGE_END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
CHECKS_STEP = "checks"

KeyPrefix = str | Sequence[str] | None


@dataclass(frozen=True)
class Names:
    """A prefix keeps a site's names apart from those of another in the same project."""

    prefix: tuple[str, ...] = ()

    @classmethod
    def of(cls, key_prefix: KeyPrefix) -> "Names":
        parts = (key_prefix,) if key_prefix and isinstance(key_prefix, str) else tuple(key_prefix or ())
        if not all(re.fullmatch(r"[A-Za-z0-9_]+", part) for part in parts):
            raise UsageError(f"key_prefix {key_prefix!r} may hold only letters, digits and underscores.")
        return cls(parts)

    def key(self, table: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, table])

    def name(self, name: str) -> str:
        """Of a step, group, job, schedule, sensor or resource."""
        return "_".join([*self.prefix, name])

    @property
    def io_manager(self) -> str:
        return self.name("meter_assets_io")

    @property
    def workers(self) -> str:
        return self.name("meter_assets_workers")

    @property
    def starts_update(self) -> dict[str, str]:
        return {STARTS_TAG: "_".join(self.prefix) or "true"}


def update_tags(weeks: Sequence[date]) -> dict[str, str]:
    """For one run of an update. The report's has no weeks."""
    return {UPDATE_TAG: "true"} | ({RANGE_START: str(weeks[0]), RANGE_END: str(weeks[-1])} if weeks else {})
