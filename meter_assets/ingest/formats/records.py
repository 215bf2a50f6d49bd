"""Formats that are not plain tables. Each is restated as one, and then goes to the reader of any table."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from meter_assets.ingest.formats.profile import Profile
from meter_assets.ingest.sheets.sheet import Line
from meter_assets.settings.ingest import Column


class Restated(NamedTuple):
    """`rows` turns the file's lines into rows of `columns`; a row of one cell says why its line is bad."""

    profile: Profile
    columns: dict[str, Column]
    rows: Callable[[Iterable[Line]], Iterator[Line]]


def role(name: str, **fields: object) -> Column:
    return Column.model_validate({"role": name, **fields})


def records(lines: Iterable[Line], *kinds: str) -> Iterator[Line]:
    """The lines that begin with one of `kinds`, with their cells stripped."""
    for number, cells in lines:
        if cells and cells[0].strip().upper() in kinds:
            yield Line(number, [cells[0].strip().upper(), *(cell.strip() for cell in cells[1:])])


def first_cells(head: list[Line], count: int) -> list[str]:
    return [cell.strip().upper() for cell in head[0].cells[:count]]
