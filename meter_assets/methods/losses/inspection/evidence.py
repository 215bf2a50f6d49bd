"""What is known about M meters in one week, and the form in which each kind of evidence reports."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from meter_assets.methods.losses.summaries import Figure

LONG_AGO = 10_000
"""As a number of weeks ago: before anything that we can see."""


@dataclass(frozen=True)
class BalanceEvidence:
    """What the feeders' collectors say. Arrays are (M,) unless stated; NaN where there is no collector."""

    direction: np.ndarray
    """+1 under-reports, -1 over-reports, 0 honest, NaN undetermined."""
    coefficients: np.ndarray
    """(M, 2) Off-peak and peak; NaN for a period in which the meter is not at fault."""
    is_bypassed: np.ndarray
    """The feeder supplies more while the meter reads zero."""
    is_elsewhere: np.ndarray
    """The feeder does not carry the meter's load at all."""
    unbilled_rate: np.ndarray
    """kWh unbilled for each kWh reported."""
    weeks_ago: np.ndarray
    """When the finding began, or LONG_AGO."""
    weeks_held: np.ndarray
    """For how many weeks it is known to have held."""


@dataclass(frozen=True)
class Evidence:
    """Arrays are (M,), or (M, W) over the weeks up to `week`. Only the first two fields are required."""

    week: date
    summaries: np.ndarray
    """(M, W, N_FIGURES)"""
    is_exporting: np.ndarray | None = None
    silent_weeks: np.ndarray | None = None
    """Weeks since the last one with a reading."""
    confirmed_days: np.ndarray | None = None
    """Share of the last four weeks' days that are confirmed outliers."""
    is_unlike_peers: np.ndarray | None = None
    register_mismatch: np.ndarray | None = None
    """(M, W) The register's advance less the intervals' kWh; 0 if they agree, NaN if not compared."""
    balance: BalanceEvidence | None = None
    visited_on: np.ndarray | None = None
    """The latest inspection, as datetime64[D]; NaT for none."""
    outcome: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.summaries)

    def given(self, values: np.ndarray | None, otherwise: object = 0) -> np.ndarray:
        """An optional field, or a stand-in that says nothing."""
        return np.full(len(self), otherwise) if values is None else values

    def figure(self, figure: Figure) -> np.ndarray:
        """(M, W) One figure of the summaries."""
        return self.summaries[..., figure]

    def hours_since(self, weeks_ago: np.ndarray) -> np.ndarray:
        """(M, W) The measured hours of each week from `weeks_ago` on, and 0 before."""
        is_since = np.arange(self.summaries.shape[1])[::-1] <= weeks_ago[:, None]
        return 24 * np.nan_to_num(self.figure(Figure.DAYS)) * is_since

    def since(self, weeks_ago: int) -> str:
        """The end of a sentence: " since 3 March"."""
        if weeks_ago >= LONG_AGO:
            return " throughout its recent history"
        return f" since {day_name(self.week - timedelta(weeks=int(weeks_ago)))}"


@dataclass(frozen=True)
class Finding:
    """One kind of evidence against M meters."""

    kind: str
    strength: np.ndarray
    """From 0 for no sign to 1 for certainty."""
    weeks_ago: np.ndarray
    unbilled_kwh: np.ndarray
    """Since it began. Negative if the meter reads high; NaN if there is no telling."""
    describe: Callable[[int], str]
    """A plain clause about one meter, by its index. Called only for leads."""
    innocent: np.ndarray
    """What else could explain it, or None."""


def only_where(mask: np.ndarray, text: str | np.ndarray) -> np.ndarray:
    """The text where the mask is set, and None elsewhere."""
    return np.where(mask, np.asarray(text, object), np.array(None))


def day_name(day: date) -> str:
    return f"{day.day} {day:%B}"


def current_run(is_on: np.ndarray, is_off: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (M, W) masks: in how many weeks a state has been on since it was last off, and how long ago it began.

    A week that is neither on nor off breaks no run. A state never seen off began LONG_AGO.
    """
    in_run = is_on[:, ::-1] & ~np.logical_or.accumulate(is_off[:, ::-1], axis=1)
    weeks_ago = (in_run * np.arange(is_on.shape[1])).max(axis=1)
    return in_run.sum(axis=1), np.where(is_off.any(axis=1), weeks_ago, LONG_AGO)
