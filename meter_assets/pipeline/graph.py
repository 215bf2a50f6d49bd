"""The steps of a site in order, and the weeks that each one reads."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from graphlib import TopologicalSorter

from meter_assets.discovery import gather
from meter_assets.errors import UsageError
from meter_assets.pipeline.calendar import Calendar, shift, weeks_between
from meter_assets.pipeline.step import Need, Step
from meter_assets.settings import Settings
from meter_assets.warehouse.tables import all_tables


@cache
def _declared_steps() -> list[Step]:
    return gather("meter_assets.pipeline.steps", "STEPS")


@dataclass(frozen=True)
class Graph:
    """The steps and their inputs under given settings."""

    settings: Settings

    @cached_property
    def makers(self) -> dict[str, Step]:
        """The step that writes each table. Source tables have none."""
        return {name: step for step in _declared_steps() if step not in self.unused for name in step.table_names}

    @cached_property
    def unused(self) -> list[Step]:
        """The steps that need nothing under these settings, because they serve a method that isn't chosen."""
        return [step for step in _declared_steps() if not self._declared_needs(step)]

    @cached_property
    def needs(self) -> dict[str, dict[str, Need]]:
        """Each step's inputs, by table."""
        return {name: self._needs_of(step) for name, step in self.makers.items() if name == step.name}

    @cached_property
    def steps(self) -> dict[str, Step]:
        """Every step, after all that it needs."""
        upstream = {
            name: sorted({self.makers[table].name for table in needs if table in self.makers} - {name})
            for name, needs in self.needs.items()
        }
        return {name: self.makers[name] for name in TopologicalSorter(upstream).static_order()}

    def steps_making(self, tables: Sequence[str]) -> list[Step]:
        """The steps that write the named tables."""
        for name in tables:
            if name not in all_tables():
                close = difflib.get_close_matches(name, all_tables(), n=1)
                public = sorted(table.name for table in all_tables().values() if not table.internal)
                cure = f"Did you mean '{close[0]}'?" if close else f"The tables are: {', '.join(public)}."
                raise UsageError(f"There is no table '{name}'. {cure}")
        return [self.makers[name] for name in tables if name in self.makers]

    def is_model(self, table: str) -> bool:
        return table in self.makers and self.makers[table].is_fit

    def is_whole(self, table: str) -> bool:
        return table in all_tables() and not all_tables()[table].is_weekly

    def span(self, step: Step, need: Need, week: date, calendar: Calendar) -> tuple[date, date] | None:
        """The first and last weeks of an input that one week of a step is made from, or None if it reads none."""
        if step.is_fit and week not in calendar.fit_weeks:
            return None
        if self.is_model(need.table):
            fit = calendar.fit_week(shift(week, -1) if need.table in step.table_names else week)
            return (fit, fit) if fit and fit >= calendar.start_of(week) else None
        end = calendar.history_end(week) if step.is_fit else week
        return shift(end, -need.back), shift(end, need.ahead)

    def window(self, step: Step, need: Need, week: date, calendar: Calendar) -> Sequence[date | None]:
        """The weeks in that span that can hold rows; [None] for a table that is stored whole."""
        if not (span := self.span(step, need, week, calendar)):
            return []
        if self.is_whole(need.table):
            return [None]
        return calendar.between(*span) if need.table in self.makers else weeks_between(*span)

    def _declared_needs(self, step: Step) -> Sequence[Need]:
        return step.needs(self.settings) if callable(step.needs) else step.needs

    def _needs_of(self, step: Step) -> dict[str, Need]:
        empty = {name for unused in self.unused for name in unused.table_names}
        declared = [need for need in self._declared_needs(step) if need.table not in empty]
        if step.uses_roster:
            weekly = [need for need in declared if need.table in self.makers and not self.is_model(need.table)]
            declared += [Need("roster"), *(Need("roster", need.back, need.ahead) for need in weekly)]
        needs: dict[str, Need] = {}
        for need in declared:
            other = needs.get(need.table, need)
            needs[need.table] = Need(need.table, max(need.back, other.back), max(need.ahead, other.ahead))
        return needs
