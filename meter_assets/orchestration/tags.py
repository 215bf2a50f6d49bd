"""The tags that tell a run what it is part of."""

from collections.abc import Sequence
from datetime import date

UPDATE_TAG = "meter_assets/update"  # the run is part of an update, which has read the inbox already
FORCE_TAG = "meter_assets/force"  # recompute weeks even if they are up to date
STARTS_TAG = "meter_assets/starts_update"  # the run reads the inbox, and the daemon then does what is stale
FOLLOWS_TAG = "meter_assets/follows"  # the id of the run that started its update
RANGE_START, RANGE_END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"


def update_tags(weeks: Sequence[date]) -> dict[str, str]:
    """For one run of an update. The report's has no weeks."""
    return {UPDATE_TAG: "true"} | ({RANGE_START: str(weeks[0]), RANGE_END: str(weeks[-1])} if weeks else {})
