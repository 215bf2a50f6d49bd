"""Find the header among titles and notes, and the body under it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from meter_assets.ingest.cells import words
from meter_assets.ingest.cells.lookup import distinct_texts
from meter_assets.ingest.cells.meaning import unit_in
from meter_assets.ingest.cells.numbers import is_empty, tidy
from meter_assets.ingest.cells.stamps import is_date
from meter_assets.ingest.cells.words import joined, mentions
from meter_assets.ingest.refusal import Refusal, by_rule
from meter_assets.ingest.sheets.sheet import CellBlock, Line, Shape, Sheet

_COLUMNS_CURE = by_rule("time_columns and value_columns")
_TIME_WORDS = (words.DATE, words.TIME, words.START, words.END, words.PERIOD, words.HOUR)


@dataclass(frozen=True)
class HeadedSheet:
    """A sheet with its header found. `samples` holds each column's first cells; `preamble` the rows above."""

    sheet: Sheet
    names: list[str]
    shape: Shape
    preamble: list[list[str]]
    samples: list[list[str]]

    @classmethod
    def under(cls, sheet: Sheet, header: int | None) -> "HeadedSheet":
        """The table whose header is row `header` of the sheet's head, or which has none."""
        first = 0 if header is None else header + 1
        cells = (
            sheet.head[header].cells
            if header is not None
            else [f"column {n + 1}" for n in range(len(sheet.head[0].cells))]
        )
        names = [" ".join(tidy(cell).lstrip("#").split()) for cell in cells]
        if first < len(sheet.head) and _is_unit_row(units := sheet.head[first].cells):
            names = [
                f"{name} {tidy(unit)}".strip() for name, unit in zip(names, units + [""] * len(names), strict=False)
            ]
            first += 1
        body = sheet.head[first:]
        if sheet.delimiter:
            while len(names) > 1 and not names[-1]:
                names.pop()
        usual = Counter(len(line.cells) for line in body).most_common(1)[0][0] if body else len(names)
        # A row may leave out closing notes. Any other short row might be shifted, unless nearly all are alike.
        least = max((n + 1 for n, name in enumerate(names) if name and not mentions(name, words.NOTES)), default=0)
        also = {len(cells), *range(least, len(names))} | ({usual} if usual > len(names) else set())
        after = _last_line(sheet, first)
        shape = Shape(after, len(names), also)
        samples = [[tidy(cell) for cell in column.to_pylist()] for column in CellBlock.of(body, shape).columns]
        if body and not samples[0]:
            padded = [line.cells + [""] * len(names) for line in body]
            samples = [[tidy(cells[n]) for cells in padded] for n in range(len(names))]
        return cls(sheet, names, shape, [line.cells for line in sheet.head[: header or 0]], samples)

    def blocks(self) -> Iterator[CellBlock]:
        return self.sheet.blocks(self.shape)

    def survey(self, columns: Sequence[int]) -> Callable[[], Iterator[list[str]]]:
        """A way to go through the distinct cells of some columns, block by block."""

        def distinct(block: CellBlock) -> list[str]:
            ragged = {line.cells[n] for line in block.ragged for n in columns if n < len(line.cells)}
            return [text for n in columns for text in distinct_texts(block.columns[n])] + sorted(ragged)

        return lambda: map(distinct, self.blocks())

    def filled(self, column: int, most: int = 60) -> list[str]:
        """A column's first distinct cells that hold something, less repeats of the header."""
        cells = (
            cell for cell in dict.fromkeys(self.samples[column]) if cell != self.names[column] and not is_empty(cell)
        )
        return [cell for cell, _ in zip(cells, range(most), strict=False)]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self.filled(column)
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def find(self, *joined_names: str) -> int | None:
        """The column with the first of these names that is present."""
        present = [joined(name) for name in self.names]
        return next((present.index(name) for name in joined_names if name in present), None)

    def named(self, name: str, setting: str) -> int:
        """The column that a rule names."""
        column = self.names.index(name) if name in self.names else self.find(joined(name))
        if column is None:
            raise Refusal(f"The rule's {setting} is '{name}', but the columns are {self.listing()}.")
        return column

    def listing(self, columns: Sequence[int] | None = None, most: int = 12) -> str:
        names = self.names if columns is None else [self.names[n] for n in columns]
        return ", ".join(f"'{name[:40]}'" for name in names[:most]) + (", …" if len(names) > most else "")

    def is_remark(self, cells: list[str]) -> bool:
        """Whether a row that failed to read is just a total, a note or the header again."""
        filled = [tidy(cell) for cell in cells if cell.strip()]
        if not filled or filled[0].startswith("#") or self._is_own_header(filled):
            return True
        is_note = len(filled) == 1 and not re.search(r"\d[-/.:,]\d", filled[0])
        return is_note or mentions(filled[0], words.PERSONAL) or any(mentions(cell, words.TOTAL) for cell in filled[:3])

    def is_other_header(self, cells: list[str]) -> bool:
        has_digits = any(re.search(r"\d", cell) for cell in cells)
        return not has_digits and _known_names(cells) > 1 and not self._is_own_header(cells)

    def _is_own_header(self, cells: list[str]) -> bool:
        """A name may have a unit added from the line below it."""
        again, names = [joined(cell) for cell in cells if cell.strip()], [joined(name) for name in self.names if name]
        return len(again) == len(names) and all(map(str.startswith, names, again))

    def ragged_reason(self, line: Line) -> str:
        return f"the row has {len(line.cells)} cells where the header has {len(self.names)}"


def dated_table(sheet: Sheet, told: Sequence[str] = ()) -> HeadedSheet | None:
    """The table of a sheet whose rows carry dates. `told` holds column names from a rule."""
    head = sheet.head
    if sheet.kind == "Parquet":
        return HeadedSheet.under(sheet, 0)
    if wanted := {joined(name) for name in told}:
        row = next((row for row, line in enumerate(head) if wanted <= set(map(joined, line.cells))), None)
        if row is not None or all(re.fullmatch(r"column\d+", name) for name in wanted):
            return HeadedSheet.under(sheet, row)
    # The body is where the most rows have their first date in the same column.
    places = [next((n for n, cell in enumerate(line.cells[:16]) if is_written_date(cell)), None) for line in head]
    counts = Counter(place for place in reversed(places) if place is not None)
    named = [row for row, line in enumerate(head) if places[row] is None and _is_header(line.cells)]
    if counts:
        column = counts.most_common(1)[0][0]
        dated = [row for row, place in enumerate(places) if place == column]
        if above := [row for row in named if row < dated[-1]]:
            return HeadedSheet.under(sheet, _first_header(head, above, dated))
        if not named:
            width = len(head[dated[0]].cells)
            unnamed = [row for row in range(dated[0]) if len(head[row].cells) >= width]
            if not unnamed:
                raise Refusal(
                    f"The table has no header. Add one, or name the columns as 'column 1' and so on. {_COLUMNS_CURE}"
                )
            return HeadedSheet.under(sheet, unnamed[-1])
    return HeadedSheet.under(sheet, max(named, key=lambda row: _known_names(head[row].cells))) if named else None


def _first_header(head: list[Line], headers: list[int], dated: list[int]) -> int:
    """A header may come again further down, and a line or two of dated metadata may come before it."""
    for row, following in pairwise(headers):
        if sum(row < other < following for other in dated) > 2 or head[row].cells == head[headers[-1]].cells:
            return row
    return headers[-1]


def is_written_date(cell: str) -> bool:
    return len(cell) >= 6 and not cell.strip().isdigit() and is_date(cell)


def _is_header(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    names_time = any(len(cell) < 60 and mentions(cell, *_TIME_WORDS) for cell in filled[:16])
    return len(filled) > 1 and (names_time or _known_names(filled) > 1) and not _is_unit_row(cells)


def _known_names(cells: list[str]) -> int:
    vocabularies = (*_TIME_WORDS, *words.METER_NAMES, words.IMPORT, words.VALUE, words.ENERGY, words.TEMPERATURE)
    return sum(bool(unit_in(cell)) or mentions(cell, *vocabularies) for cell in cells[:50])


def _is_unit_row(cells: list[str]) -> bool:
    """A second line of the header, such as "-, -, kWh"."""
    has_unit = any(
        (len(words.words_in(cell)) == 1 and unit_in(cell)) or cell.strip() == "-" or "°" in cell for cell in cells
    )
    names = (words.DATE, words.TIME, words.START, words.END, *words.METER_NAMES[:3])
    return has_unit and not any(re.search(r"\d", cell) or mentions(cell, *names) for cell in cells)


def _last_line(sheet: Sheet, first_body_row: int) -> int:
    """The line before the body, allowing for a header cell that spans lines."""
    if first_body_row < len(sheet.head):
        return sheet.head[first_body_row].number - 1
    return sheet.head[-1].number + sum(cell.count("\n") for cell in sheet.head[-1].cells)
