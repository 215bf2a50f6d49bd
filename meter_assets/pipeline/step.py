"""How a step of the pipeline is declared: what it writes, what it reads, and how its work is split."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

from meter_assets.settings import Settings
from meter_assets.warehouse.table import Table


@dataclass(frozen=True)
class Need:
    """An input: a table's weeks from `back` weeks before the one being made to `ahead` weeks after it.

    A fit step counts from the last week of its history. The window means nothing for a table that is stored whole,
    nor for a fit step's table: that gives the latest fit, or the previous one to the fit step itself.
    """

    table: str
    back: int = 0
    ahead: int = 0


@dataclass(frozen=True, eq=False)
class Step:
    """One weekly asset. It is named after its first table; the rest are written along with it.

    compute: "module:function", taking a Job and yielding (table name, rows). Imported only when there is work.
    needs: every input except the roster, which each step gets for the whole span of its other inputs. A step
        that needs nothing under a site's settings is left out.
    settings: the sections or dotted keys that affect its rows, besides `site_settings`.
    version: raise it whenever the same inputs would give other rows. Stored weeks are then rebuilt.
    split: a Job covers a block of "meters", a block of whole "feeders", or the "fleet".
    is_fit: it runs only in the calendar's fit weeks, one at a time, and learns from the weeks before.
    weeks_per_job: more weeks share their look-back, but make the blocks of meters smaller.
    """

    description: str
    tables: tuple[Table, ...]
    compute: str
    _: KW_ONLY
    needs: Sequence[Need] | Callable[[Settings], Sequence[Need]]
    group: str
    settings: tuple[str, ...] = ()
    site_settings: tuple[str, ...] = ("timezone", "interval_minutes", "country", "seed")
    version: int = 1
    split: Literal["meters", "feeders", "fleet"] = "meters"
    is_fit: bool = False
    weeks_per_job: int = 13
    uses_roster: bool = True

    @property
    def name(self) -> str:
        return self.tables[0].name

    @cached_property
    def table_names(self) -> tuple[str, ...]:
        return tuple(table.name for table in self.tables)
