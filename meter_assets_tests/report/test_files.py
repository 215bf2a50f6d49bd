import csv
import io
import re

import pytest

from meter_assets.report.files import meter_file, spreadsheet


def test_meter_files_are_distinct_and_portable_even_where_case_is_ignored():
    ids = ["a", "A", "../x", "..\\x", "x", "CON", "nul.txt", "a b", "a/b", "é", "日本", "", "x" * 400, "x" * 401]
    names = [meter_file(meter) for meter in ids]
    assert len({name.lower() for name in names}) == len(ids)
    assert all(re.fullmatch(r"meters/[A-Za-z0-9][A-Za-z0-9-]{0,39}-[0-9a-f]{10}\.html", name) for name in names)


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "a;=1+1", 'a",=1+1', "a\n=1"]
)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_cell_starts_a_formula(text, separator):
    content = spreadsheet(["rank", "id"], [{"rank": 1, "id": text}]).decode("utf-8-sig")
    cells = [cell for row in csv.reader(io.StringIO(content, newline=""), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_ordinary_text_and_negative_numbers_are_left_alone():
    content = spreadsheet(["id", "kwh"], [{"id": 'Å-1, "b"', "kwh": -2.5}]).decode("utf-8-sig")
    assert content.splitlines()[1] == '"Å-1, ""b""",-2.5'
