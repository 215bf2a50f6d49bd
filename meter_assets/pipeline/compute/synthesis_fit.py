"""Fit the fleet's rhythm and each consumer's model, and compare their walks with the real load."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from meter_assets.methods.synthesis.calendar import Calendar
from meter_assets.methods.synthesis.energy import fit_rhythm
from meter_assets.methods.synthesis.fidelity import GROUP_SIZES, Comparison, compare, group_peaks
from meter_assets.methods.synthesis.generators import Generator, daily_energy
from meter_assets.pipeline.calendar import shift
from meter_assets.pipeline.compute.synthesis_inputs import (
    RHYTHM_METERS,
    History,
    calendar_of,
    generator_for,
    load_history,
    profile_id,
    profile_keys,
    read_rhythm,
)
from meter_assets.pipeline.compute.unmetered import plan_buildings
from meter_assets.pipeline.job import Job
from meter_assets.warehouse.tables.synthesis import SYNTHESIS_FIDELITY

_COMPARED_AT_ONCE = 64  # profiles; their arrays then stay in the processor's cache


def fleet(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    week, (first, last) = np.datetime64(job.weeks[0], "s"), _window(job)
    grid = job.grid(first, last)
    calendar = calendar_of(job, grid)
    sample = load_history(job, first, last, job.panel(last, RHYTHM_METERS)).modelled()
    rhythm = fit_rhythm(daily_energy(sample.days, sample.is_usable), calendar)
    days = {"day": grid.days, "temperature_c": rhythm.temperature_c, "swing": rhythm.swing, "season": rhythm.season}
    yield "synthesis_rhythm", pd.DataFrame({"week": week, **days})

    generator = generator_for(job.settings, rhythm, job.settings.seed)
    fitted = generator.fit(sample.days, sample.is_usable, calendar)
    real, synthetic = _real_and_walked(job, generator, fitted, sample, calendar)
    has_load = np.nansum(real, axis=(1, 2)) > 0
    if has_load.any():
        yield "fleet_fidelity", _curves(real[has_load], synthetic[has_load]).assign(week=week)

    plan = plan_buildings(job, first, last, calendar, job.settings.seed)
    yield "unmetered_buildings", plan.rows().assign(week=week)
    yield "building_validation", pd.DataFrame(plan.figures.items(), columns=["measure", "value"]).assign(week=week)


def models(job: Job) -> Iterator[tuple[str, pd.DataFrame]]:
    week, (first, last) = np.datetime64(job.weeks[0], "s"), _window(job)
    consumers, rhythm = job.meters[job.consumers(last)], read_rhythm(job, job.weeks[0])
    if rhythm is None or not len(consumers):
        return
    calendar, generator = (
        calendar_of(job, job.grid(first, last)),
        generator_for(job.settings, rhythm, job.settings.seed),
    )
    history = load_history(job, first, last, consumers).modelled()
    fitted = generator.fit(history.days, history.is_usable, calendar)
    arrays = pd.Series([record.tobytes() for record in fitted], dtype=object)
    yield "synthesis_models", pd.DataFrame({"week": week, "meter_id": history.meters, "arrays": arrays})

    real, synthetic = _real_and_walked(job, generator, fitted, history, calendar)
    rows = _fidelity(real, synthetic).set_axis(history.meters).reindex(consumers)
    reasons = {
        "too_little_history": rows["days"].isna(),
        "no_recent_days": rows["days"] == 0,
        "no_load": rows["real_kwh"] == 0,
    }
    rows = rows.assign(
        week=week,
        profile_id=[profile_id("meter", meter) for meter in consumers],
        source_meter_id=consumers,
        days=rows["days"].fillna(0),
        status=np.select(list(reasons.values()), list(reasons), "ok"),
    )
    yield "synthesis_fidelity", rows.reindex(columns=SYNTHESIS_FIDELITY.column_names)


def _window(job: Job) -> tuple[date, date]:
    last = job.history_end
    return max(job.first_week, shift(last, 1 - job.settings.synthesis.window_weeks)), last


def _real_and_walked(
    job: Job, generator: Generator, fitted: np.ndarray, history: History, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """The last weeks of the history, NaN on unusable days, and a walk over the same dates."""
    start = max(0, len(calendar) - 7 * job.settings.synthesis.fidelity_weeks)
    keys = profile_keys((profile_id("meter", meter) for meter in history.meters), job.settings.seed)
    real = np.where(history.is_usable[:, start:, None], history.days[:, start:], np.nan)
    return real, generator.walk(fitted, calendar.part(start, len(calendar)), keys)


def _fidelity(real: np.ndarray, synthetic: np.ndarray) -> pd.DataFrame:
    figures: dict[str, list[np.ndarray]] = {"real_kwh": [np.empty(0)]}
    for start in range(0, len(real), _COMPARED_AT_ONCE):
        both = compare(real[start : start + _COMPARED_AT_ONCE], synthetic[start : start + _COMPARED_AT_ONCE])
        columns = both.errors()
        for side, indicators in (("real", both.real), ("synthetic", both.synthetic)):
            columns |= {f"{side}_kwh": indicators.energy, f"{side}_load_factor": indicators.load_factor}
        for name, column in columns.items():
            figures.setdefault(name, []).append(column)
    rows = pd.DataFrame({name: np.concatenate(parts) for name, parts in figures.items()})
    # Rounded, because the last bits of a Fourier transform depend on the rows that go through it together.
    return rows.round(5).assign(days=(~np.isnan(real[..., 0])).sum(axis=1))


def _curves(real: np.ndarray, synthetic: np.ndarray) -> pd.DataFrame:
    hours = 24 / real.shape[2]
    curves = _mean_indicators(compare(real, synthetic), hours)
    # A day that a meter lacks is taken out of the synthetic sum too.
    is_known = ~np.isnan(real)
    if sizes := [size for size in GROUP_SIZES if size <= len(real)]:
        loads = [np.where(is_known, load, 0) for load in (real, synthetic)]
        peaks = np.array([[group_peaks(load, size) for size in sizes] for load in loads])
        curves["coincidence_factor"] = (np.array(sizes), *peaks[..., 0])
        curves["group_peak_kw"] = (np.array(sizes), *peaks[..., 1] / hours)
    return pd.concat(
        pd.DataFrame({"indicator": name, "x": x.astype(float), "real": real, "synthetic": synthetic})
        for name, (x, real, synthetic) in curves.items()
    )


def _mean_indicators(both: Comparison, hours: float) -> dict[str, tuple[np.ndarray, ...]]:
    def curve(name: str, step: float, *, first: int = 0, unit: float = 1.0, row: int | None = None) -> tuple:
        arrays = (getattr(side, name) for side in (both.real, both.synthetic))
        means = [pd.DataFrame(array if row is None else array[:, row]).mean().to_numpy() / unit for array in arrays]
        return ((first + np.arange(len(means[0]))) * step, *means)

    return {
        "typical_kw": curve("typical", hours, unit=hours),
        **{f"decile_{row + 1}_kw": curve("deciles", hours, unit=hours, row=row) for row in range(9)},
        "load_share": curve("load_histogram", 1),
        "peak_share": curve("peak_histogram", 1),
        "peak_hour_share": curve("peak_hour_histogram", 1),
        "autocorrelation": curve("autocorrelation", hours, first=1),
    }
