"""What the Dagster UI shows about a table: its columns, their lineage and each week's rows."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import dagster as dg

from meter_assets.pipeline.graph import Graph
from meter_assets.pipeline.step import Step
from meter_assets.report.previews import preview
from meter_assets.site import Site
from meter_assets.warehouse.ledger import read_ledger
from meter_assets.warehouse.table import Column, Table


def table_metadata(table: Table, graph: Graph) -> dict[str, Any]:
    columns = [
        dg.TableColumn(
            column.name,
            column.type,
            column.description,
            dg.TableColumnConstraints(column.nullable, other=_rules(column)),
        )
        for column in table.columns
    ]
    metadata = {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}
    lineage = {c.name: [_column_dependency(name, graph) for name in c.made_from] for c in table.columns if c.made_from}
    return metadata | ({"dagster/column_lineage": dg.TableColumnLineage(lineage)} if lineage else {})


def describe_weeks_stored(
    context: dg.AssetExecutionContext,
    site: Site,
    step: Step,
    weeks: Sequence[date],
    computed: set[date],
    changed: set[date],
) -> None:
    """Attach each week's row counts, and what this run did to it, to its materialization."""
    ledger = read_ledger(site)
    total = sum(content.rows for content in ledger.contents[step.name].values())
    context.add_asset_metadata({"dagster/row_count": total})
    # On the run's last week, which the UI shows as the asset's latest materialization.
    shown = preview(
        site, step.name, max((week for week in ledger.weeks(step.name) if week <= weeks[-1]), default=weeks[-1])
    )
    context.add_asset_metadata(
        {title: dg.MetadataValue.md(text) for title, text in shown.items()}, partition_key=str(weeks[-1])
    )
    for week in weeks:
        outcome = "rewritten" if week in changed else "recomputed, unchanged" if week in computed else "up to date"
        counts = {f"{name} rows": ledger.content(name, week).rows for name in step.table_names[1:]}
        metadata = {"dagster/partition_row_count": ledger.content(step.name, week).rows, **counts, "outcome": outcome}
        context.add_asset_metadata(metadata, partition_key=str(week))


def _rules(column: Column) -> list[str]:
    rules = {"at least": column.at_least, "at most": column.at_most, "one of": ", ".join(column.one_of) or None}
    return [f"{rule} {value}" for rule, value in rules.items() if value is not None]


def _column_dependency(name: str, graph: Graph) -> dg.TableColumnDep:
    table, _, column = name.partition(".")
    return dg.TableColumnDep(dg.AssetKey(graph.makers[table].name if table in graph.makers else table), column)
