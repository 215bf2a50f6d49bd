"""Public holidays."""

from functools import cache
from importlib import resources

import numpy as np

# Countries whose common calendar leaves out days that most of their people take off.
_USUAL_REGION = {"GB": "GB-ENG"}


def holiday_mask(days: np.ndarray, country: str | None, zone: str) -> np.ndarray:
    """Which of `days` (datetime64[D]) are public holidays in `country`, or in the zone's country if that is None."""
    code = country or _country_of(zone)
    if code == "none" or not days.size:
        return np.zeros(days.shape, bool)
    years = np.unique(days.astype("datetime64[Y]")).astype(int) + 1970
    return np.isin(days, np.concatenate([_holidays(code, int(year)) for year in years]))


@cache
def _country_of(zone: str) -> str:
    for line in resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines():
        fields = line.split("\t")
        if not line.startswith("#") and fields[2] == zone:
            return _USUAL_REGION.get(fields[0], fields[0])
    return "none"


@cache
def _holidays(code: str, year: int) -> np.ndarray:
    import holidays

    country, _, region = _USUAL_REGION.get(code, code).partition("-")
    try:
        return np.array(sorted(holidays.country_holidays(country, subdiv=region or None, years=year)), "datetime64[D]")
    except NotImplementedError:
        return np.array([], "datetime64[D]")
