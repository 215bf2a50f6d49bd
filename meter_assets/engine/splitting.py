"""Cut an asset's work into blocks that each fit in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from math import ceil

import numpy as np
import pandas as pd

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.block import NOBODY, Block
from meter_assets.engine.graph import graph_of
from meter_assets.engine.plan import Plan
from meter_assets.warehouse.table import all_tables

_SUMMARY_READINGS = 48  # what a week of a per-meter summary is taken to weigh
_FEWEST_TO_SHARE = 64  # meters
# A feeder's meters lie scattered through the files, so each such block decodes nearly all of them. It can be larger,
# since it works on one feeder at a time and needs little room besides its readings.
_FEEDERS_HOLD_MORE = 5
_LEAST_METER_WEEKS = 1000  # with fewer, validating and committing a batch takes longer than computing it


def weeks_per_batch(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date], workers: int) -> int:
    """How many of the weeks to make together. A few meters take more at once, while that leaves each worker three."""
    meters = max(plan.ledger.content(plan.graph.roster, week).rows for week in weeks)
    worthwhile = min(_LEAST_METER_WEEKS // meters, ceil(len(weeks) / (3 * workers))) if meters else 0
    return 1 if asset.is_fit else max(asset.weeks_per_block, worthwhile)


def fleet_block(plan: Plan, asset: WeeklyAsset, weeks: Sequence[date]) -> Block:
    """What some consecutive weeks of an asset may read, with no meters listed yet."""
    readable = {
        table: frozenset(read for week in weeks for read in plan.graph.window(asset, need, week, plan.calendar))
        for table, need in plan.graph.needs[asset.name].items()
    }
    return Block(plan.site, plan.calendar, weeks, NOBODY, readable, is_fleet=True)


def roster_of(plan: Plan, asset: WeeklyAsset, block: Block) -> pd.DataFrame:
    """The meters of a block's weeks, in order, each with its feeder."""
    first, last = (block.history_end,) * 2 if asset.is_fit else (block.weeks[0], block.weeks[-1])
    return _distinct_meters(block, plan.graph.roster, first, last)


def feeders_of(block: Block, week: date) -> np.ndarray:
    rows = block.read(graph_of(block.settings).roster, week, columns=["feeder_id"])
    return rows["feeder_id"].dropna().unique().to_numpy(object)


def blocks_for(
    plan: Plan,
    asset: WeeklyAsset,
    weeks: Sequence[date],
    workers: int = 1,
    revisable: Mapping[date, date] | None = None,
    only: np.ndarray | None = None,
) -> list[Block]:
    """The blocks that together make some consecutive weeks of an asset, in the order of their meters.

    Given `only` some meters, the blocks hold those, and what shares a feeder with them if it is split by feeders.
    """
    whole = replace(fleet_block(plan, asset, weeks), revisable=revisable or {})
    if not asset.uses_roster:
        return [whole]
    roster, readable = roster_of(plan, asset, whole), whole.readable or {}
    if only is not None:
        is_chosen = roster["meter_id"].isin(only)
        is_neighbour = roster["feeder_id"].isin(roster["feeder_id"][is_chosen].dropna()) & (asset.split == "feeders")
        roster = roster[is_chosen | is_neighbour]
    if roster.empty:
        return []
    if asset.split == "fleet":
        return [replace(whole, meters=roster["meter_id"].to_numpy(object))]
    # In a revision, few meters need the look-back, and the asset takes those in parts.
    held_from = weeks[0] if revisable else date.min
    held = {table: sum(not week or week >= held_from for week in read) for table, read in readable.items()}
    size = _block_size(plan, held | dict.fromkeys(asset.table_names, len(weeks)))
    size *= _FEEDERS_HOLD_MORE if asset.split == "feeders" else 1
    # Weeks that must go in turn can't keep the workers busy, and feeders share no work.
    is_shared_out = asset.split == "feeders" and plan.graph.follows_itself(asset) and len(roster) > _FEWEST_TO_SHARE
    if (count := ceil(len(roster) / size)) > 1 or is_shared_out:
        count = ceil(count / workers) * workers  # or some workers would idle through the last round
    if asset.split == "feeders":
        groups = _by_feeder(roster, ceil(len(roster) / count))
    else:
        groups = np.array_split(roster["meter_id"].to_numpy(object), min(count, len(roster)))
    return list(whole.split_into(groups))


def whole_site_block(plan: Plan) -> Block:
    """An unrestricted view of every week and meter, for work outside an asset."""
    weeks = plan.calendar.weeks
    block = Block(plan.site, plan.calendar, weeks, NOBODY)
    if not weeks:
        return block
    roster = _distinct_meters(block, plan.graph.roster, weeks[0], weeks[-1])
    return replace(block, meters=roster["meter_id"].to_numpy(object))


def _distinct_meters(block: Block, roster: str, first: date, last: date) -> pd.DataFrame:
    rows = block.read(roster, first, last, columns=["meter_id", "feeder_id"], meters="all")
    pairs = rows.drop_duplicates().sort_values(["meter_id", "feeder_id"], ignore_index=True)
    return pairs if pairs["meter_id"].is_unique else _with_feeders_joined(pairs)


def _with_feeders_joined(pairs: pd.DataFrame) -> pd.DataFrame:
    """Feeders between which a meter moved go under one name, so that no block splits either."""
    moved = pairs[pairs["meter_id"].duplicated(keep=False)].dropna()
    joined: dict[str, frozenset[str]] = {}
    for _, feeders in moved.groupby("meter_id")["feeder_id"]:
        group = frozenset(feeders).union(*(joined.get(feeder, ()) for feeder in feeders))
        joined |= dict.fromkeys(group, group)
    pairs = pairs.drop_duplicates("meter_id")
    names = pairs["feeder_id"].map({feeder: min(group) for feeder, group in joined.items()}).astype("str")
    return pairs.assign(feeder_id=names.fillna(pairs["feeder_id"]))


def _block_size(plan: Plan, windows: dict[str, int]) -> int:
    """Meters in a block, from the number of weeks that it holds of each table."""
    intervals = 7 * 1440 // plan.site.settings.interval_minutes
    widest = max(
        count * (intervals if all_tables()[name].is_packed else _SUMMARY_READINGS)
        for name, count in windows.items()
        if name in plan.graph.makers
    )
    return max(1, plan.site.settings.compute.block_readings // max(widest, 4 * intervals))


def _by_feeder(roster: pd.DataFrame, size: int) -> list[np.ndarray]:
    """Blocks of about `size` meters that split no feeder. Meters on no feeder come last."""
    roster = roster.sort_values(["feeder_id", "meter_id"])
    position = pd.Series(np.arange(len(roster)), roster.index)
    feeder_start = position.groupby(roster["feeder_id"]).transform("min").fillna(position)
    return [np.sort(ids.to_numpy(object)) for _, ids in roster["meter_id"].groupby(feeder_start // size)]
