"""Learning from a site's history: its days of load, the findings to heed, and the models that are fitted to them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from meter_assets.datasets.imputation.load import daily_temperature, hides_peaks, read_export, read_load
from meter_assets.datasets.inspection.cases import REMEMBERED_WEEKS, UNDER_WAY
from meter_assets.datasets.readings.roster import is_exporting
from meter_assets.datasets.synthesis.calendar import Calendar
from meter_assets.datasets.synthesis.energy import Rhythm
from meter_assets.datasets.synthesis.export import find_sunshine
from meter_assets.datasets.synthesis.generators import (
    MOST_ESTIMATED,
    CalendarGenerator,
    Generator,
    ToffaninGenerator,
    TrainingDays,
    usable_days,
    walk_flows,
)
from meter_assets.datasets.synthesis.lenders import annual_energy
from meter_assets.datasets.synthesis.outlook import Changes
from meter_assets.datasets.synthesis.shape_fit import FEWEST_DAYS
from meter_assets.engine.asset import Need
from meter_assets.engine.block import Block, Meters
from meter_assets.ingest.tables import FINDS
from meter_assets.methods.clock import Grid
from meter_assets.methods.days_off import latitude_of
from meter_assets.methods.seeds import meter_seeds, stable_seed
from meter_assets.settings import Settings
from meter_assets.weeks import shift, weeks_between

RHYTHM_METERS, _SUNSHINE_METERS = 200, 40
_RHYTHM_COLUMNS = ("temperature_c", "swing", "season", "is_seen", "surge", "sunshine")
_SETTLED_WEEKS = 39  # a change still flagged at this age has lasted, though its flag will lapse within the year
_SAMPLED_EVERY = 8  # weeks: both tables repeat what they said for much longer than this


def history_needs(settings: Settings) -> list[Need]:
    tables = ("imputed_profiles", "export_profiles", "weather")
    return [Need(table, back=settings.synthesis.window_weeks - 1) for table in tables]


@dataclass(frozen=True)
class History:
    """The weeks that are learnt from: the window of a stored fit, or all that a site has."""

    block: Block
    first: date
    last: date
    seed: int

    @classmethod
    def of_fit(cls, block: Block) -> "History":
        first = max(block.first_week, shift(block.history_end, 1 - block.settings.synthesis.window_weeks))
        return History(block, first, block.history_end, block.settings.seed)

    @cached_property
    def grid(self) -> Grid:
        return self.block.grid(self.first, self.last)

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_of(self.block, self.grid)

    @cached_property
    def suspects(self) -> pd.DataFrame:
        return suspect_spans(self.block, self.first, self.last)

    def load(self, meters: np.ndarray, *, without_suspects: bool = False) -> TrainingDays:
        """The days of those meters that have enough for a model. Suspect days are kept if there are too few others.

        Clock changes don't keep their energy: the models learn load, not days' lengths.
        """
        days = np.empty((len(meters), self.grid.n_days, self.grid.slots_per_day))
        estimated_share, guessed_share = np.empty((2, *days.shape[:2]))
        exports = self.block.array("roster", "is_exporting", self.first, self.last, meters=meters) == 1
        exported = np.zeros(days.shape, np.float32) if exports.any() else None
        for monday in range(0, self.grid.n_days, 7):
            week, span = self.grid.days[monday].item(), slice(monday, monday + 7)
            load = read_load(self.block, week, week, meters)
            days[:, span] = load.grid.to_days(load.kwh, keep_energy=False)
            estimated_share[:, span] = guessed_share[:, span] = load.grid.to_days(load.estimated).mean(axis=2)
            if (guessed := hides_peaks(self.block, week, load)) is not load.estimated:
                guessed_share[:, span] = load.grid.to_days(guessed).mean(axis=2)
            if exported is not None and (rows := exports[:, monday // 7]).any():
                kwh = read_export(self.block, week, meters[rows])
                exported[rows, span] = load.grid.to_days(kwh, keep_energy=False)
        is_usable = usable_days(days, estimated_share)
        if without_suspects:
            is_sound = is_usable & ~suspect_days(self.suspects, self.grid, meters)
            is_usable = np.where(is_sound.sum(axis=1, keepdims=True) >= FEWEST_DAYS, is_sound, is_usable)
        return TrainingDays(meters, days, is_usable, guessed_share <= MOST_ESTIMATED, exported).modelled()

    def learn_rhythm(self, sample: TrainingDays) -> Rhythm:
        """From a sample of the consumers, and from one of the exporters."""
        block, zone = self.block, self.block.settings.timezone
        exporters = block.meters[is_exporting(block, self.last, block.meters)]
        exporters = seeded_sample(exporters, _SUNSHINE_METERS, block.settings.seed, "panel")
        sunshine = find_sunshine(*self.load(exporters).flows()) if len(exporters) else None
        return CalendarGenerator.learnt(sample, self.calendar, self.seed, sunshine, latitude_of(zone)).rhythm

    def load_in_blocks(self, meters: np.ndarray, *, without_suspects: bool = False) -> Iterator[TrainingDays]:
        """As many meters at a time as fit in memory. No meters give one empty block."""
        size = max(1, self.block.settings.compute.block_readings // self.grid.size)
        for start in range(0, max(len(meters), 1), size):
            yield self.load(meters[start : start + size], without_suspects=without_suspects)

    def fit_models(
        self, generator: Generator, rhythm: Rhythm, training: TrainingDays, flags: pd.DataFrame
    ) -> tuple[pd.DataFrame, TrainingDays]:
        """By meter, the rows of synthesis_models; and the days that show each meter as it now is.

        A meter with a change among the `flags` is learnt and sized from the days since.
        """
        flags = flags.reindex(pd.Index(training.meters, dtype="str", name="meter_id"))
        since = (flags["since_week"] - pd.Timestamp(self.first)).dt.days.fillna(0).clip(lower=0).to_numpy(int)
        changes = Changes(since, flags["likely_cause"].to_numpy(object), latitude_of(self.block.settings.timezone))
        changes = changes.learnable(training.is_usable)
        records = generator.fit(training, self.calendar, changes)
        current = training._replace(is_usable=changes.days_since(training.is_usable))
        columns = {
            "arrays": np.array([record.tobytes() for record in records], object),
            "since_week": flags["since_week"].where(changes.since > 0),
            "annual_kwh": annual_energy(current.daily_kwh, rhythm),
            "measured_days": current.measured_days,
        }
        return pd.DataFrame(columns, flags.index), current

    def real_and_walked(
        self, generator: Generator, records: np.ndarray, training: TrainingDays
    ) -> tuple[np.ndarray, np.ndarray]:
        """The last weeks of some meters, NaN on unusable days, and a walk of their models over the same dates."""
        start = max(0, len(self.calendar) - 7 * self.block.settings.synthesis.fidelity_weeks)
        keys = profile_keys((profile_id("meter", meter) for meter in training.meters), self.seed)
        real = np.where(training.is_usable[:, start:, None], training.days[:, start:], np.nan)
        return real, walk_flows(generator, records, self.calendar.part(start, len(self.calendar)), keys)[0]


def seeded_sample(meters: np.ndarray | pd.Index, count: int, *occasion: object) -> np.ndarray:
    """Up to `count` of the meters, sorted. Whether one is drawn hardly depends on which others there are."""
    return np.sort(np.asarray(meters, object)[np.argsort(meter_seeds(meters, *occasion))[:count]])


def records_of(arrays: pd.Series, generator: Generator) -> np.ndarray:
    """The models that the generator walks, from the column `arrays` of synthesis_models."""
    return np.frombuffer(b"".join(arrays), generator.record_type)


def calendar_of(block: Block, grid: Grid) -> Calendar:
    return Calendar(
        int(grid.days[0].astype(np.int64)), block.holidays(grid), daily_temperature(block, grid), block.weekend
    )


def generator_for(settings: Settings, rhythm: Rhythm, seed: int) -> Generator:
    slots, chosen = 1440 // settings.interval_minutes, settings.synthesis
    if chosen.method == "toffanin":
        return ToffaninGenerator(slots, chosen.model_dump(include={"week_states", "load_states", "sublevels"}))
    return calendar_generator(settings, rhythm, seed)


def calendar_generator(settings: Settings, rhythm: Rhythm, seed: int) -> CalendarGenerator:
    return CalendarGenerator(rhythm, np.uint64(stable_seed(seed, "rhythm")), latitude_of(settings.timezone))


def rhythm_rows(rhythm: Rhythm) -> pd.DataFrame:
    columns = {name: list(getattr(rhythm, name)) for name in _RHYTHM_COLUMNS}
    return pd.DataFrame({"day": np.array(rhythm.days, "datetime64[D]"), **columns})


def read_rhythm(block: Block, week: date) -> Rhythm | None:
    if (rows := block.read("synthesis_rhythm", week)).empty:
        return None
    first_day = int(rows["day"].to_numpy().astype("datetime64[D]")[0].astype(np.int64))
    return Rhythm(first_day, *(np.array(rows[name].tolist()) for name in _RHYTHM_COLUMNS))


def profile_id(kind: str, name: str, copy: int = 1) -> str:
    return f"{kind}:{name}:{copy}"


def profile_keys(profile_ids: Iterable[str], seed: int) -> np.ndarray:
    """The keys of profiles' random numbers. With the date, they fix every draw."""
    return meter_seeds(profile_ids, seed, "synthesis")


def on_grid(days: np.ndarray, grid: Grid) -> np.ndarray:
    """Walked days as (profiles, intervals), to the watt-hour."""
    return grid.from_days(days, keep_energy=False).round(3)


def finding_needs(back: int, ahead: int = 0) -> list[Need]:
    """To know the findings from `back` weeks before a week to `ahead` weeks after it."""
    tables = (Need(table, back, ahead) for table in ("change_flags", "cases"))
    return [*tables, Need("inspections", back + 2 * REMEMBERED_WEEKS, ahead)]


def flagged_changes(block: Block, week: date, meters: Meters = "block") -> pd.DataFrame:
    """By meter, the changes flagged in a week, provisional ones too."""
    columns = ["meter_id", "since_week", "is_provisional", "likely_cause"]
    flags = block.read("change_flags", week, columns=columns, meters=meters).dropna(subset="since_week")
    return flags.astype({"is_provisional": bool}).set_index("meter_id")


def lasting_changes(block: Block, first: date, last: date) -> pd.DataFrame:
    """By meter, the latest confirmed change that still stood in the week `last`."""
    found = []
    for week in _sampled(first, last):
        flags = flagged_changes(block, week)
        has_lasted = (week == last) | (flags["since_week"] <= pd.Timestamp(shift(week, -_SETTLED_WEEKS)))
        found.append(flags[has_lasted & ~flags["is_provisional"]])
    changes = pd.concat(found)
    return changes[~changes.index.duplicated()]


def suspect_spans(block: Block, first: date, last: date) -> pd.DataFrame:
    """By meter, the `start` and `stop` of each case with a known start that is under way, or in which a visit found
    something. Of those that ended by themselves, most were long holidays: only a dead or stuck meter's count."""
    columns = ["meter_id", "state", "explanation", "since_week", "opened_week", "ended_week"]
    listed = [block.read("cases", week, columns=columns, meters="all") for week in _sampled(first, last)]
    cases = pd.concat(listed).drop_duplicates(["meter_id", "opened_week"]).dropna(subset="since_week")
    is_suspect = cases["state"].isin([*UNDER_WAY, "closed"]) | cases["explanation"].isin(["dead", "stuck"])
    cases = cases[is_suspect].set_index("meter_id")
    if (is_closed := cases["state"] == "closed").any():
        visits = block.read("inspections", shift(first, -2 * REMEMBERED_WEEKS), last, meters="all")
        finds = visits[visits["outcome"].isin(FINDS)]
        found_in = finds.groupby("meter_id")["week"].max().reindex(cases.index)
        cases = cases[~is_closed | (found_in >= cases["since_week"])]
    stop = cases["ended_week"].fillna(pd.Timestamp(shift(last, 2)))
    return pd.DataFrame({"start": cases["since_week"], "stop": stop})


def suspect_days(spans: pd.DataFrame, grid: Grid, meters: np.ndarray) -> np.ndarray:
    """(meters, days) True on the days that `suspect_spans` covers."""
    is_suspect, place = np.zeros((len(meters), grid.n_days), bool), pd.Index(meters).get_indexer(spans.index)
    start, stop = (spans[name].to_numpy()[place >= 0, None] for name in ("start", "stop"))
    np.logical_or.at(is_suspect, place[place >= 0], (grid.days >= start) & (grid.days < stop))
    return is_suspect


def _sampled(first: date, last: date) -> list[date]:
    """Some of the weeks from `first` to `last`, the latest first."""
    return weeks_between(first, last)[::-_SAMPLED_EVERY]
