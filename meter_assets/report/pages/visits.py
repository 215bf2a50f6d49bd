"""How past visits turned out against the scores, and whether learning from them helped."""

from collections.abc import Iterator

import numpy as np

from meter_assets.report import charts
from meter_assets.report.blocks import Chart, Empty, Field, Heading, Listing, PageBlock, Verdict, number
from meter_assets.report.fleet import Fleet
from meter_assets.report.tables import Row, column
from meter_assets.report.wording import decimal, percent, whole, words
from meter_assets.wording import counted

_NINETY = 1.645
_CLEAR_GAIN = 0.02  # in AUC


def past_visits(fleet: Fleet) -> Iterator[PageBlock]:
    week = fleet.lead_trend[-1]["week"]
    tiers = fleet.tables.rows(
        "from inspection_hit_rates order by list_position(['high', 'medium', 'low', 'none'], confidence)",
        inspection_hit_rates=week,
    )
    learning = fleet.tables.row("from visit_learning", visit_learning=week)
    if not (tiers or learning):
        cure = (
            "Fill in the visit sheet and drop it into `inbox/inspections/`, or list visits in `inbox/inspections.csv` "
            "(meter_id, inspected_on, outcome). The list then learns from them, once the readings reach their week."
        )
        yield Empty("No visits up to this week", cure)
        return
    yield Heading("Past visits")
    if learning:
        yield _verdict(learning)
    if tiers:
        fields = [
            Field("confidence", "Confidence", words, style="badge"),
            *(number(key, words(key), whole) for key in ("visits", "thefts", "faults")),
            number("mean_score", "Mean score", decimal),
            number("hit_rate", "Hit rate", percent),
        ]
        yield Listing("How past visits turned out", "By the list in the week before.", fields, tiers, is_wide=False)
    if (scored := [tier for tier in tiers if tier["mean_score"] is not None]) or learning:
        yield _against_score(scored, learning)


def _verdict(learning: Row) -> Verdict:
    basis = f"{counted(learning['visits'], 'visit')} with {counted(learning['finds'], 'find')}"
    if not learning["changes_scores"]:
        return Verdict(
            "Learning has changed nothing yet", f"The {basis} prove no pattern, so the scores stand.", "plain"
        )
    without, learnt = learning["auc_without"], learning["auc_with"]
    if learnt is None or learnt < without + _CLEAR_GAIN:
        text = f"The {basis} have brought the scores closer to the hit rates, but hardly change the order."
        return Verdict("Learning has adjusted the scores", text, "plain")
    text = (
        f"From {basis}. On visits that it did not learn from, a find outranks a clear {percent(learnt)} of the time, "
        f"against {percent(without)} without learning. Chance would give 50%."
    )
    if not learning["random_visits"]:
        text += " None was a random pick, so scores that rest on resemblance are less sure than their order."
    return Verdict("Learning helped", text, "good")


def _against_score(tiers: list[Row], learning: Row) -> Chart:
    traces = [charts.line("A perfect score", [0, 1], [0, 1], charts.PALE, "dash", mode="lines", hoverinfo="skip")]
    if tiers:
        points = (column(tiers, name) for name in ("mean_score", "hit_rate", "visits"))
        traces.append(_dots("As listed then", *points, look=charts.look_of(0)))
    if learning.get("changes_scores"):
        points = (learning[f"band_{name}"] for name in ("score", "hit_rate", "visits"))
        traces.append(_dots("With learning", *points, look=charts.look_of(1)))
    x, y = charts.axis("Score", range=[-0.03, 1.03]), charts.share_axis("Hit rate", range=[-0.04, 1.04])
    note = "Visits grouped by score, with 90% intervals. Points on the line kept their promise."
    return Chart("Hit rate against score", note, charts.figure(traces, x, y, hovermode="closest"))


def _dots(name: str, scores: list, hit_rates: list, visits: list, *, look: tuple[str, str]) -> charts.Spec:
    """With Wilson's interval, which stays inside 0 to 1 for a handful of visits."""
    rate, count = np.array(hit_rates), np.array(visits)
    pull = _NINETY**2 / count
    middle, half = (rate + pull / 2) / (1 + pull), np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    bars = {"array": middle + half - rate, "arrayminus": rate - middle + half, "color": look[0], "thickness": 1}
    return charts.dots(name, scores, hit_rates, look, 9, error_y=bars, text=[counted(n, "visit") for n in visits])
