"""Each asset's key table and key plot, as Markdown for its Dagster metadata."""

import base64
import re
from collections.abc import Sequence
from datetime import date

from meter_assets.report.previews.queries import PREVIEWS
from meter_assets.report.previews.sketch import sketch
from meter_assets.report.tables import Row, Tables
from meter_assets.site import Site

_MOST_ROWS = 10


def preview(site: Site, asset_name: str, week: date) -> dict[str, str]:
    """Markdown under "key table" and "key plot". Either is left out if the week has nothing to show."""
    if (wanted := PREVIEWS.get(asset_name)) is None:
        return {}
    tables, shown = Tables(site), {}
    if week not in tables.weeks(wanted.source):
        return {}
    if rows := tables.rows(f"{wanted.table} limit {_MOST_ROWS}", **{wanted.source: week}):
        shown["key table"] = f"**{wanted.caption}**\n\n{_markdown(rows)}"
    if wanted.plot and (points := tables.rows(wanted.plot.sql, **{wanted.source: week})):
        image = base64.b64encode(sketch(wanted.plot, points).encode()).decode()
        shown["key plot"] = f"![{wanted.plot.title}](data:image/svg+xml;base64,{image})"
    return shown


def _markdown(rows: Sequence[Row]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if not isinstance(value, str):
        return "" if value is None else str(value)
    # Only a code span stops Markdown from making links of addresses, as well as reading tags.
    text = " ".join(value.split()).replace("|", r"\|")
    if text.isalnum():
        return text
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"
