"""What is stale, and why. It reads only the ledger, so asking costs a fraction of a second."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from itertools import accumulate

from meter_assets.engine.asset import WeeklyAsset
from meter_assets.engine.graph import VERSION, Graph, digest_of, graph_of
from meter_assets.site import Site
from meter_assets.warehouse.ledger import DELIVERED, UNKNOWN, Ledger, Recipe, read_ledger
from meter_assets.warehouse.table_files import TableWeek
from meter_assets.weeks import SiteCalendar, describe_weeks, monday_of

WeeksByAsset = dict[str, set[date]]  # by asset

FORCED = "asked for with --full"
MAY_CHANGE = "may change with"
_calendar_of = lru_cache(maxsize=1)(SiteCalendar.of)  # a plan is made again after each commit


@dataclass(frozen=True)
class Plan:
    """A site's assets, weeks and ledger at one moment."""

    site: Site
    graph: Graph
    ledger: Ledger

    def refreshed(self) -> "Plan":
        return Plan(self.site, self.graph, read_ledger(self.site))

    @cached_property
    def calendar(self) -> SiteCalendar:
        return _calendar_of(tuple(self.ledger.weeks(DELIVERED)))

    def wanted(self, tables: Sequence[str] = (), first: date | None = None, last: date | None = None) -> WeeksByAsset:
        """The weeks of the named tables (by default, of all) between two days, and all that they are made from."""
        weeks = set(self.calendar.between(monday_of(first or date.min), last or date.max))
        chosen = self.graph.assets_making(tables) if tables else self.graph.assets.values()
        wanted: WeeksByAsset = defaultdict(set, {asset.name: set(weeks) for asset in chosen})
        is_narrowed = tables or first or last
        for asset in reversed(self.graph.assets.values()) if is_narrowed else ():
            for week in reversed(self.calendar.weeks):
                if week in wanted[asset.name]:
                    for maker, made_from in self.upstream(asset, week):
                        # The idle weeks after a fit cost nothing, and keep its range unbroken.
                        idle = self.calendar.between(made_from[0], week) if maker.is_fit and made_from else ()
                        wanted[maker.name].update(made_from, idle)
        return {name: wanted[name] for name in self.graph.assets if wanted[name]}

    def stale(self, wanted: WeeksByAsset, *, force: bool = False) -> dict[str, dict[date, str]]:
        """Why each wanted week needs work. A reason that starts with MAY_CHANGE waits on another asset's result."""
        stale: dict[str, dict[date, str]] = defaultdict(dict)
        for name, weeks in wanted.items():
            asset = self.graph.assets[name]
            for week in sorted(weeks):
                if reason := FORCED if force else self.why_stale(asset, week):
                    stale[name][week] = reason
                elif waits := [
                    m.name for m, read in self.upstream(asset, week) if not stale[m.name].keys().isdisjoint(read)
                ]:
                    stale[name][week] = f"{MAY_CHANGE} {waits[0]}"
        return {name: stale[name] for name in wanted if stale[name]}

    def why_stale(self, asset: WeeklyAsset, week: date) -> str | None:
        """Why a stored week differs from what its inputs, as they stand, would give."""
        built = self.ledger.recipe(asset.name, week)
        if built is None:
            return "not built yet"
        if any(self.ledger.content(table, week) == UNKNOWN for table in asset.table_names):
            return "its file is missing or was left unfinished"
        recipe = self.recipe(asset, week)
        changed = [cause for cause in {**recipe, **built} if recipe.get(cause) != built.get(cause)]
        return f"{', '.join(changed)} changed" if changed else None

    def recipe(self, asset: WeeklyAsset, week: date) -> Recipe:
        """A digest of each thing that a week depends on."""
        if asset.is_fit and week not in self.calendar.fit_weeks:
            return {}
        recipe = dict(self.graph.fixed_recipes[asset.name])
        if asset.uses_roster:
            recipe["the start of history"] = str(self.calendar.start_of(week))
        for table, need in self.graph.needs[asset.name].items():
            span = self.graph.span(asset, need, week, self.calendar)
            cause = "delivered readings" if table == DELIVERED else table
            recipe[cause] = self._digest(table, *span) if span else ""
        return recipe

    def upstream(self, asset: WeeklyAsset, week: date) -> Iterable[tuple[WeeklyAsset, Sequence[date]]]:
        """The assets that a week is made from, each with the weeks that are read."""
        for table, need in self.graph.needs[asset.name].items():
            if table in self.graph.makers and (span := self.graph.span(asset, need, week, self.calendar)):
                yield self.graph.makers[table], self.calendar.between(*span)

    def is_built(self, asset: WeeklyAsset, week: date) -> bool:
        """Whole, and by this version of the asset, so that its columns are there to be read. It may be stale."""
        built, version = self.ledger.recipe(asset.name, week), self.graph.fixed_recipes[asset.name][VERSION]
        is_whole = all(self.ledger.content(table, week) != UNKNOWN for table in asset.table_names)
        return built is not None and built.get(VERSION, version) == version and is_whole

    def outdated(self, asset: WeeklyAsset) -> list[date]:
        """Stored weeks that the site no longer has, as after a delivery is withdrawn or a method is dropped."""
        stored = {
            *self.ledger.builds[asset.name],
            *(w for table in asset.table_names for w in self.ledger.contents[table]),
        }
        kept = set() if asset in self.graph.unused else set(self.calendar.weeks)
        return sorted(week for week in stored - kept if week)

    def _digest(self, table: str, first: date, last: date) -> str:
        """Of a table's contents over some weeks. Running sums make it as cheap for two years as for one week."""
        if self.graph.is_whole(table):
            return self.ledger.content(table, None).digest
        if table not in self._running_sums:
            weeks = self.ledger.weeks(table)
            terms = (week_term(week, self.ledger.content(table, week).digest) for week in weeks)
            self._running_sums[table] = weeks, list(accumulate(terms, initial=0))
        weeks, sums = self._running_sums[table]
        return f"{sums[bisect_right(weeks, last)] - sums[bisect_left(weeks, first)]:x}"

    @cached_property
    def _running_sums(self) -> dict[str, tuple[list[date], list[int]]]:
        return {}


def week_term(week: date, digest: str) -> int:
    """What a table-week adds to the digest of some weeks."""
    return int(digest_of(f"{week}{digest}"), 16) if digest else 0


def files_used(plan: Plan, work: Mapping[str, Collection[date]]) -> set[TableWeek]:
    """The table-weeks that some weeks of some assets read or replace.

    Their own files count, since one whose rows come out the same is kept.
    """
    used: set[TableWeek] = set()
    for name, weeks in work.items():
        asset = plan.graph.assets[name]
        used.update((table, week) for table in asset.table_names for week in weeks)
        for table, need in plan.graph.needs[name].items():
            if plan.ledger.contents[table]:
                read = set().union(*(plan.graph.window(asset, need, week, plan.calendar) for week in weeks))
                used.update((table, week) for week in read)
    return used


def describe_reasons(reasons: dict[date, str]) -> list[str]:
    """A line for each reason that an asset is stale, with its weeks."""
    by_reason = defaultdict(list)
    for week, reason in reasons.items():
        by_reason[reason].append(week)
    return [f"{describe_weeks(weeks)}: {reason}" for reason, weeks in by_reason.items()]


def plan_of(site: Site) -> Plan:
    """The site's assets, weeks and ledger as they stand."""
    return Plan(site, graph_of(site.settings), read_ledger(site))
