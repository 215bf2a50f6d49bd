"""Leads on real fleets in which nothing was planted. Any real thief among them counts as a false lead."""

import meter_assets as ma
from benchmarks.accuracy.fleets import Figures, Trial

IS_RANDOM = False
_WEEKLY = """select count(score) as judged, 100 * count(*) filter (confidence = 'high') / judged as high,
    100 * count(*) filter (confidence = 'medium') / judged as medium
    from inspection_list group by week having judged > 0 order by week"""


def measure(trial: Trial) -> Figures:
    figures = {}
    for name in ("london_homes", "london_two_years", "cambridge_buildings"):
        site = trial.site(trial.whole(name))
        ma.update(site, ["inspection_list"])
        weeks = ma.query(site, _WEEKLY)
        figures[name] = {
            "Meters judged in the last week": weeks["judged"].iloc[-1],
            **{
                f"`{tier}` leads, {how} week, %": weeks[tier].agg(way)
                for tier in ("high", "medium")
                for how, way in (("mean", "mean"), ("worst", "max"))
            },
        }
    return figures
