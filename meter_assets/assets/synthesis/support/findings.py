"""What the inspection list knows that profiles must heed: lasting changes, and readings that are not to be believed."""

from datetime import date

import numpy as np
import pandas as pd

from meter_assets.engine.asset import Need
from meter_assets.engine.block import Block
from meter_assets.methods.clock import Grid
from meter_assets.methods.days_off import latitude_of
from meter_assets.methods.losses.inspection.cases import REMEMBERED_WEEKS
from meter_assets.methods.synthesis.changes import Changes
from meter_assets.weeks import shift, weeks_between

_SETTLED_WEEKS = 39  # a change still flagged at this age has lasted, though its flag will lapse within the year
_SAMPLED_EVERY = 8  # weeks: both tables repeat what they said for much longer than this
_FLAG_COLUMNS = ["meter_id", "since_week", "is_provisional", "likely_cause"]


def finding_needs(back: int, ahead: int = 0) -> list[Need]:
    """To know the findings from `back` weeks before a week to `ahead` weeks after it."""
    tables = (Need(table, back, ahead) for table in ("change_flags", "cases"))
    return [*tables, Need("inspections", back + 2 * REMEMBERED_WEEKS, ahead)]


def flagged_changes(block: Block, week: date) -> pd.DataFrame:
    """By meter, the changes flagged in a week, provisional ones too."""
    rows = block.inputs.read_arrow("change_flags", week, columns=_FLAG_COLUMNS, meters="all")
    rows = rows.filter(rows["since_week"].is_valid())
    flags = pd.DataFrame(rows.to_pydict()).astype({"since_week": "datetime64[s]", "is_provisional": bool})
    return flags.set_index("meter_id")


def lasting_changes(block: Block, first: date, last: date) -> pd.DataFrame:
    """By meter, the latest confirmed change that still stood in the week `last`."""
    found = []
    for week in _sampled(first, last):
        flags = flagged_changes(block, week)
        has_lasted = (week == last) | (flags["since_week"] <= pd.Timestamp(shift(week, -_SETTLED_WEEKS)))
        found.append(flags[has_lasted & ~flags["is_provisional"]])
    changes = pd.concat(found)
    return changes[~changes.index.duplicated()]


def changes_on(block: Block, changes: pd.DataFrame, grid: Grid, meters: np.ndarray) -> Changes:
    rows = changes.reindex(meters)
    since = (rows["since_week"] - pd.Timestamp(grid.first_day)).dt.days.fillna(0).clip(lower=0).to_numpy(int)
    return Changes(since, rows["likely_cause"].to_numpy(object), latitude_of(block.settings.timezone))


def suspect_spans(block: Block, first: date, last: date) -> pd.DataFrame:
    """By meter, the `start` and `stop` of each case with a known start that is open, or in which a visit found
    something. Of those that recovered by themselves, most were long holidays: only a dead or stuck meter's count."""
    columns = ["meter_id", "state", "explanation", "since_week", "opened_week", "ended_week"]
    listed = [block.inputs.read("cases", week, columns=columns, meters="all") for week in _sampled(first, last)]
    cases = pd.concat(listed).drop_duplicates(["meter_id", "opened_week"]).dropna(subset="since_week")
    cases = cases[(cases["state"] != "recovered") | cases["explanation"].isin(["dead", "stuck"])].set_index("meter_id")
    if (is_closed := cases["state"] == "closed").any():
        visits = block.inputs.read("inspections", shift(first, -2 * REMEMBERED_WEEKS), last, meters="all")
        found_in = visits[visits["outcome"] != "clear"].groupby("meter_id")["week"].max().reindex(cases.index)
        cases = cases[~is_closed | (found_in >= cases["since_week"])]
    stop = cases["ended_week"].fillna(pd.Timestamp(shift(last, 2)))
    return pd.DataFrame({"start": cases["since_week"], "stop": stop})


def suspect_days(spans: pd.DataFrame, grid: Grid, meters: np.ndarray) -> np.ndarray:
    """Those spans as (meters, days)."""
    is_suspect, place = np.zeros((len(meters), grid.n_days), bool), pd.Index(meters).get_indexer(spans.index)
    start, stop = (spans[name].to_numpy()[place >= 0, None] for name in ("start", "stop"))
    np.logical_or.at(is_suspect, place[place >= 0], (grid.days >= start) & (grid.days < stop))
    return is_suspect


def _sampled(first: date, last: date) -> list[date]:
    """The latest first."""
    return weeks_between(first, last)[::-_SAMPLED_EVERY]
