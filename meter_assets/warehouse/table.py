"""How a table is declared. One declaration gives its pandera schema, its SQL types and its documentation."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Literal

SqlType = Literal[
    "VARCHAR", "DOUBLE", "FLOAT", "INTEGER", "BIGINT", "BOOLEAN", "DATE", "TIMESTAMPTZ",
    "BLOB", "DOUBLE[]", "FLOAT[]", "INTEGER[]", "SMALLINT[]",
]  # fmt: skip
# The pandas type that can hold a column's values and NULL. Lists and blobs have none.
PANDAS_TYPES = {
    "VARCHAR": "str",
    "DOUBLE": "float64",
    "FLOAT": "float32",
    "INTEGER": "Int32",
    "BIGINT": "Int64",
    "BOOLEAN": "boolean",
    "DATE": "datetime64[s]",
    "TIMESTAMPTZ": "datetime64[us, UTC]",
}
KWH_VALUES = "kwh_values"  # in place of `kwh`, in the files of a packed table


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


@dataclass(frozen=True)
class Table:
    """A table. It is stored week by week if its first column is WEEK, and whole otherwise.

    `key` is unique within a week. `within_week` names an instant or a date that must fall inside the row's week.
    An `internal` table holds working state, such as a fitted model, whose layout may change between releases.
    A table with a row for each interval `is_packed`: assets write and read its `stored_columns`. See packing.py.
    """

    name: str
    description: str
    columns: tuple[Column, ...]
    _: KW_ONLY
    key: tuple[str, ...] = ()
    within_week: str | None = None
    internal: bool = False
    is_packed: bool = False

    @property
    def is_weekly(self) -> bool:
        return self.columns[0].name == WEEK.name

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def unique_key(self) -> list[str]:
        """Over all of its weeks."""
        return [WEEK.name, *self.key] if self.is_weekly else list(self.key)

    @cached_property
    def stored_columns(self) -> tuple[Column, ...]:
        """The columns of its files."""
        if not self.is_packed:
            return self.columns
        columns = {column.name: column for column in self.columns}
        columns.setdefault("interval_minutes", Column("interval_minutes", "INTEGER", "The step.", at_least=1))
        values = replace(columns.pop("kwh"), name=KWH_VALUES, type="DOUBLE[]")
        return (*columns.values(), values)

    @property
    def stored_names(self) -> list[str]:
        return [column.name for column in self.stored_columns]
