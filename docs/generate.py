"""Write docs/tables.md and docs/settings.md from the declarations in the code. `make docs` runs it."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from meter_assets.assets import graph_of
from meter_assets.settings import Settings
from meter_assets.settings.reference import described_settings
from meter_assets.warehouse.tables import all_tables

_NOTE = "<!-- Generated from the code by `make docs`. -->"


def tables_page() -> Iterator[str]:
    graph = graph_of(Settings(timezone="UTC"))
    order = [name for asset in graph.assets.values() for name in asset.table_names]
    tables = [all_tables()[name] for name in dict.fromkeys([*order, *all_tables()])]
    public = [table for table in tables if not table.internal]
    yield from (_NOTE, "# Tables", "")
    yield "Open `warehouse.duckdb` in any DuckDB client, or use `meter-assets query`. `week` is the local Monday,"
    yield "instants mark an interval's start, and energy is in kWh. A week's row says what was known by the end of"
    yield "that week; only gap filling looks ahead. What can't be judged is NULL, with a `status` that says why."
    yield from ("", " · ".join(f"[{table.name}](#{table.name})" for table in public))
    for table in public:
        maker = graph.makers.get(table.name)
        origin = "" if not maker or maker.name == table.name else f" Written by the asset `{maker.name}`."
        yield from (
            "",
            f"## {table.name}",
            "",
            table.description + origin,
            "",
            "| Column | Type | Meaning |",
            "|---|---|---|",
        )
        for column in table.columns:
            values = f" One of {', '.join(f'`{value}`' for value in column.one_of)}." if column.one_of else ""
            yield _row(f"`{column.name}`", column.type + ", or NULL" * column.nullable, column.description + values)
    yield from (
        "",
        "## Internal tables",
        "",
        "Working state, such as fitted models. Its layout may change in any release.",
        "",
    )
    yield from (f"- `{table.name}`: {table.description}" for table in tables if table.internal)


def settings_page() -> Iterator[str]:
    yield from (_NOTE, "# Settings", "")
    yield "A site's settings are in its `meter_assets.toml`. Only `timezone` is required. Write the others with their"
    yield "section, as `balance.method = ...` or under a `[balance]` heading. An unknown key is an error. After a"
    yield "change, the next run rebuilds the tables that it affects."
    for section, settings in groupby(described_settings(), lambda setting: setting.section):
        yield from ("", f"## {section or 'The site'}", "", "| Key | Default | Meaning |", "|---|---|---|")
        for setting in settings:
            choices = f" One of {', '.join(f'`{choice}`' for choice in setting.choices)}." if setting.choices else ""
            yield _row(
                f"`{setting.key}`",
                f"`{setting.default}`" if setting.default else "unset",
                setting.description + choices,
            )


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


PAGES = {"tables.md": tables_page, "settings.md": settings_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text("\n".join(page()) + "\n", "utf-8")
