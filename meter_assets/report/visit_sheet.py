"""The list as a sheet for crews. Filled in and dropped into inbox/inspections/, it is read as their visits."""

import io
from datetime import datetime

import xlsxwriter

from meter_assets.report.files import spreadsheet
from meter_assets.report.fleet import Fleet
from meter_assets.report.tables import Row

WORKBOOK_FILE, CSV_FILE = "visit_sheet.xlsx", "visit_sheet.csv"

_WIDTHS = {
    "rank": 7, "meter_id": 22, "inspected_on": 14, "outcome": 12, "notes": 24, "feeder_id": 12, "confidence": 12,
    "score": 7, "reason": 100,
}  # fmt: skip
_TO_FILL = ("inspected_on", "outcome", "notes")
_OUTCOMES = ["theft", "fault", "clear", "no access"]
_CREATED = datetime(2000, 1, 1)  # fixed, so that the same list gives the same bytes


def visit_sheets(fleet: Fleet) -> dict[str, bytes]:
    listed = [*fleet.leads[: fleet.limits.csv_rows], *fleet.random_picks]
    rows = [row | dict.fromkeys(_TO_FILL) | {"score": round(row["score"], 2)} for row in listed]
    return {WORKBOOK_FILE: _workbook(rows), CSV_FILE: spreadsheet(list(_WIDTHS), rows)}


def _workbook(rows: list[Row]) -> bytes:
    """Ids are cells of text, so that a spreadsheet keeps their leading zeros and takes none for a formula."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": _CREATED})
        sheet, blank = book.add_worksheet("Visits"), {"bg_color": "#fff8dc", "border": 1, "border_color": "#c3ccd5"}
        styles = {name: book.add_format(blank) for name in _TO_FILL}
        styles["inspected_on"].set_num_format("yyyy-mm-dd")
        styles["meter_id"] = book.add_format({"num_format": "@"})
        sheet.write_row(0, 0, _WIDTHS, book.add_format({"bold": True}))
        sheet.freeze_panes(1, 2)
        for column, (name, width) in enumerate(_WIDTHS.items()):
            sheet.set_column(column, column, width, styles["meter_id"] if name == "meter_id" else None)
            for line, row in enumerate(rows, 1):
                write = sheet.write_string if isinstance(row[name], str) else sheet.write
                write(line, column, row[name], styles.get(name))
        outcome, choices = (
            list(_WIDTHS).index("outcome"),
            {"validate": "list", "source": _OUTCOMES, "show_error": False},
        )
        sheet.data_validation(1, outcome, max(len(rows), 1), outcome, choices)
    return content.getvalue()
