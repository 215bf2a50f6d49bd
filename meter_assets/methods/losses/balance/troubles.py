"""A feeder's own troubles, in words that tell an engineer what to do."""

import numpy as np

from meter_assets.methods.losses.balance.collector import FEWEST_WITNESSES, WRONG_GAIN
from meter_assets.methods.losses.balance.feeder import Coefficients, Feeder, Trouble
from meter_assets.methods.losses.balance.hidden_loads import HiddenLoad
from meter_assets.methods.losses.balance.window import Window
from meter_assets.wording import counted


def wrong_gain(feeder: Feeder, gain: np.ndarray, first_day: int) -> Trouble | None:
    """`gain` is by day, from the feeder's `first_day`."""
    is_wrong = np.abs(gain - 1) > WRONG_GAIN
    if not is_wrong[-1]:
        return None
    since = None if is_wrong.all() else max(int(np.flatnonzero(~is_wrong)[-1]) + 1 + first_day, 0)
    seen = f"The collector records {gain[-1]:.0%} of each kWh that its meters record."
    cure = "Check its current-transformer ratio and wiring, and the multiplier and unit of its readings."
    if gain[-1] < 0:
        seen, cure = "The collector runs backwards.", "Check the direction of its current transformers."
    if len(feeder.reported) < FEWEST_WITNESSES:
        cure += " With so few meters, they could be at fault instead."
    supplied_kw = np.nanmean(feeder.supplied[feeder.in_last_week]) * 60 / feeder.minutes
    size = supplied_kw * (1 - 1 / gain[-1]) if gain[-1] else np.nan
    return Trouble("collector_error", f"{seen} {cure}", since, size, (0, 0))


def wrong_phase(result: Coefficients, is_phase: np.ndarray) -> Trouble | None:
    if not is_phase.any():
        return None
    gain = 1 + np.nanmedian(result.value[is_phase])
    reason = (
        f"The collector records {round(100 * gain)}% of each kWh at {is_phase.sum()} of its {len(is_phase)} meters, "
        "and agrees with the rest. Check the current transformer on their phase, and that meters.csv has them on the "
        "right feeder. If both are sound, these meters have all been altered alike."
    )
    return Trouble("collector_error", reason, int(np.median(result.since_day[is_phase])) or None, np.nan, (0, 0))


def wrong_clock(window: Window, steps: int, day: int) -> Trouble | None:
    if not steps:
        return None
    reason = (
        f"The collector's clock is {abs(steps) * 24 * 60 // window.slots} minutes "
        f"{'ahead of' if steps > 0 else 'behind'} its meters', which the balance has allowed for. Check its clock, and "
        "the time zone and stamps of its readings."
    )
    return Trouble("collector_error", reason, since if (since := day + window.first_day) > 0 else None, np.nan, (0, 0))


def hidden_load(
    result: Coefficients, load: HiddenLoad | None, first_day: int, *, has_hours: bool = True
) -> Trouble | None:
    if load is None:
        return None
    start, stop = load.hours
    when = "round the clock" if start == stop else f"from {start:02}:00 to {stop or 24:02}:00"
    when = when if has_hours else "on average"
    seen = f"About {load.kw:,.1f} kW flows {when} that no meter records: {load.daily_kwh:,.0f} kWh a day."
    cure = (
        "Check meters.csv for a missing customer, and the records of unmetered supplies. Then measure the current "
        "along the feeder while it flows."
    )
    if load.homes:
        cure = (
            f"It swings as customers do, and equals about {load.homes:,} of this feeder's. If some have no smart "
            "meter, list them in meters.csv with their annual_kwh. Otherwise measure the current along the feeder."
        )
    if blind := np.isin(result.status, ["dead_meter", "too_few_readings"]).sum():
        cure = f"Start with the {counted(int(blind), 'meter')} here with only zeros or few readings. {cure}"
    return Trouble(
        "hidden_load", f"{seen} {cure}", None if load.day is None else load.day + first_day, load.kw, load.hours
    )
