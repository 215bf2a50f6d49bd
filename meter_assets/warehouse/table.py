"""How a table is declared. One declaration gives its pandera schema, its SQL types and its documentation."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

SqlType = Literal[
    "VARCHAR", "DOUBLE", "FLOAT", "INTEGER", "BIGINT", "BOOLEAN", "DATE", "TIMESTAMPTZ",
    "BLOB", "DOUBLE[]", "FLOAT[]", "INTEGER[]", "SMALLINT[]",
]  # fmt: skip


@dataclass(frozen=True)
class Column:
    """A column. NaN is stored as NULL, and infinity is refused. `made_from` names upstream "table.column"s."""

    name: str
    type: SqlType
    description: str
    _: KW_ONLY
    nullable: bool = False
    at_least: float | None = None
    at_most: float | None = None
    one_of: tuple[str, ...] = ()
    made_from: tuple[str, ...] = ()


WEEK = Column("week", "DATE", "The local Monday.")
METER_ID = Column("meter_id", "VARCHAR", "The meter.")
STATUS = Column("status", "VARCHAR", "`ok`, or why the row could not be judged.")


@dataclass(frozen=True)
class Table:
    """A table. It is stored week by week if its first column is WEEK, and whole otherwise.

    `key` is unique within a week. `within_week` names an instant or a date that must fall inside the row's week.
    An `internal` table holds working state, such as a fitted model, whose layout may change between releases.
    """

    name: str
    description: str
    columns: tuple[Column, ...]
    _: KW_ONLY
    key: tuple[str, ...] = ()
    within_week: str | None = None
    internal: bool = False

    @property
    def is_weekly(self) -> bool:
        return self.columns[0].name == WEEK.name

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]
