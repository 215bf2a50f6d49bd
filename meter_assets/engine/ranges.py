"""Cut what is stale into as few ranged runs as touch no other week."""

from datetime import date
from typing import NamedTuple

from meter_assets.engine.plan import Plan, WeeksByAsset
from meter_assets.weeks import consecutive_runs


class Range(NamedTuple):
    """Assets to make together, over the same consecutive weeks."""

    assets: list[str]
    weeks: list[date]


def next_range(plan: Plan, pending: WeeksByAsset, *, force: bool = False) -> Range | None:
    """The first stale range of the first stale asset, with each later asset that needs the same range and no other.

    Planning again after each run is what stops a correction where its output turns out unchanged.
    """
    stale = plan.stale(pending, force=force)
    if not stale:
        return None
    first, *later = stale
    asset = plan.graph.assets[first]
    weeks = consecutive_runs(stale[first])[0]
    if asset.is_fit:  # its idle weeks cost nothing, so one run can span them
        weeks = [w for w in plan.calendar.between(weeks[0], max(stale[first])) if w in pending[first]]
        weeks = consecutive_runs(weeks)[0]
    names = [first]
    if not stale[first].keys() <= set(weeks):
        return Range(names, weeks)
    for name in later:
        is_ready = plan.graph.upstream_of(name) & stale.keys() <= set(names)
        is_certain = force or len(weeks) == 1 or all(plan.why_stale(plan.graph.assets[name], week) for week in weeks)
        if is_ready and stale[name].keys() == set(weeks) and is_certain:
            names.append(name)
    return Range(names, weeks)
