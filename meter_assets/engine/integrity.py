"""The stored files that some work reads or replaces, so that they can be checked before it starts."""

from collections.abc import Collection, Mapping
from datetime import date

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.plan import Plan
from meter_assets.warehouse.table_files import TableWeek, condemn, damage_error, damaged_among


def files_used(plan: Plan, work: Mapping[str, Collection[date]]) -> set[TableWeek]:
    """Of some weeks of some assets. Their own files count, since one whose rows come out the same is kept."""
    used: set[TableWeek] = set()
    for name, weeks in work.items():
        asset = plan.graph.assets[name]
        used.update((table, week) for table in asset.table_names for week in weeks)
        for table, need in plan.graph.needs[name].items():
            if plan.ledger.contents[table]:
                read = set().union(*(plan.graph.window(asset, need, week, plan.calendar) for week in weeks))
                used.update((table, week) for week in read)
    return used


def checked(plan: Plan, asset: WeeklyAsset, weeks: Collection[date]) -> Plan:
    """The plan, once the asset's damaged weeks are condemned. A damaged input stops the work."""
    if not (found := damaged_among(plan.site, files_used(plan, {asset.name: weeks}))):
        return plan
    condemn(plan.site, found)
    if inputs := [(table, week) for table, week in found if table not in asset.table_names or week not in weeks]:
        raise damage_error(plan.site, inputs[0])
    return plan.refreshed()
