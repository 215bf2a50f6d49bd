"""Settings for reading the inbox."""

import codecs
import fnmatch
from typing import Literal

from pydantic import Field, field_validator

from meter_assets.settings.section import Section


class Rule(Section):
    """How to read the files that match a pattern. Set only what a file leaves open."""

    files: str = Field(
        "*",
        description="Pattern for a file's name, or for its path in the inbox or its folder, such as 'acme/*.csv'.",
    )
    timezone: str | None = Field(None, description="Zone of times that have no offset. 'Etc/GMT-1' is UTC+1 all year.")
    stamp: Literal["start", "end"] | None = Field(None, description="Which end of its interval a time marks.")
    date_format: str | None = Field(None, description="'DMY', 'MDY', or a strptime format such as '%y%m%d %H%M'.")
    interval_minutes: int | None = Field(None, ge=1, le=44_640, description="Length of every interval.")
    unit: Literal["Wh", "kWh", "MWh", "W", "kW", "MW", "C", "F", "K"] | None = Field(
        None, description="Unit of the values. C, F and K are for weather."
    )
    values: Literal["interval", "cumulative"] | None = Field(
        None, description="Whether a value is one interval's energy or a register's running total."
    )
    channel: Literal["import", "export", "generation"] | None = Field(None, description="Channel of every value.")
    meter_id: str | None = Field(
        None, pattern=r"^[^\x00-\x1f]{1,200}$", description="The meter that the whole file belongs to."
    )
    meter_column: str | None = Field(None, description="Column of ids.")
    time_columns: tuple[str, ...] = Field(
        (), max_length=2, description="The date-and-time column, or the date column and then the time or period column."
    )
    value_columns: tuple[str, ...] = Field((), description="Columns of values.")
    channel_column: str | None = Field(None, description="Column that says import, export or generation.")
    decimal: Literal[".", ","] | None = Field(None, description="Decimal mark.")
    encoding: str | None = Field(None, description="Code page of text without a byte-order mark, such as 'cp1250'.")

    @field_validator("time_columns", "value_columns", mode="before")
    @classmethod
    def _one_or_many(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        from meter_assets.settings import check_zone  # the package imports this module first

        return name and check_zone(name)

    @field_validator("date_format")
    @classmethod
    def _known_format(cls, form: str | None) -> str | None:
        if form and "%" not in form and form.upper() not in ("DMY", "MDY"):
            raise ValueError(
                f"'{form}' is not a date format. Use 'DMY', 'MDY', or a strptime format such as '%d/%m/%Y'."
            )
        return form if not form or "%" in form else form.upper()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"'{name}' is not an encoding. Use a name such as 'cp1250' or 'utf-16'.") from None

    def matches(self, name: str) -> bool:
        """`name` is a path in the inbox. Letter case is ignored."""
        forms = (name, name.partition("/")[2], name.rpartition("/")[2], f"inbox/{name}")
        return any(
            form == self.files or fnmatch.fnmatchcase(form.lower(), self.files.lower()) for form in forms if form
        )


class IngestSettings(Section):
    """How files in the inbox are read."""

    stray_gap_weeks: int = Field(
        52, ge=1, description="A few readings further than this from all the others are rejected as stray dates."
    )
    rules: tuple[Rule, ...] = Field(
        (),
        description="[[ingest.rules]] tables for files that leave something open. Later rules override earlier ones.",
    )

    def rule_for(self, name: str) -> Rule:
        """All the rules that match a path in the inbox, merged."""
        merged: dict = {}
        for rule in self.rules:
            if rule.matches(name):
                merged |= rule.model_dump(exclude_defaults=True, exclude={"files"})
        return Rule.model_construct(**merged)
