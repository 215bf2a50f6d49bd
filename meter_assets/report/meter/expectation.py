"""A lead's reported use against what was expected of it."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from meter_assets.report import charts
from meter_assets.report.blocks import Chart
from meter_assets.report.meter.record import Record


def expected_and_reported(record: Record) -> Iterator[Chart]:
    """Nothing for a meter that is no lead, or whose energy can't be estimated."""
    use, lead = record.of_lead("expected_use"), record.latest("inspection_list")
    if not use:
        return
    days = np.array(use["measured_days"], float)
    reported, expected, low, high = (
        np.array(use[f"{name}_kwh"], float) / np.where(days > 0, days, np.nan)
        for name in ("reported", "expected", "low", "high")
    )
    weeks = [use["week"] - timedelta(weeks=back) for back in reversed(range(len(days)))]
    since = lead.get("since_week")
    if since:  # the interval is that of the energy since then
        low = np.where([week >= since for week in weeks], low, np.nan)
    traces = [
        charts.ribbon("90% interval", weeks, low, high, charts.GREY),
        charts.line("Expected", weeks, expected, charts.GREY, "dash"),
        charts.line("Reported", weeks, reported, charts.BLUE),
    ]
    rule = [charts.upright_rule(since, "Began")] if since and since > weeks[0] else []
    source = {"balance": "its feeder's balance", "register": "its register"}.get(
        lead["evidence"], "its own past, moved with the season and with meters like it"
    )
    figure = charts.figure(traces, charts.week_axis(weeks), charts.amount_axis("Energy (kWh a day)"), shapes=rule)
    yield Chart(
        "Expected and reported use", f"Expected from {source}. The gap is what is unbilled.", figure, is_wide=True
    )
