"""The energy balance, for real homes on real feeder models. Each feeder has one home in twelve tampered with."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.accuracy import unfamiliar
from benchmarks.accuracy.fleets import Figures, Trial
from meter_assets.methods.losses.balance.feeder import Coefficients, Feeder
from meter_assets.methods.losses.balance.loss_aware import loss_aware
from meter_assets.methods.losses.balance.published import linear_regression
from meter_assets.methods.losses.inspection.emulation import tampering

IS_RANDOM = True
_DAYS, _FEEDERS, _EVERY = 84, 24, 12
_DAY, _SLOT = np.divmod(np.arange(_DAYS * 48), 48)
_VOLTS = 250
_FAMILIAR = (
    tampering.slowed,
    tampering.slowed_at_set_hours,
    tampering.slowed_on_some_days,
    tampering.capped,
    tampering.bypassed_for_hours,
)
_TROUBLES = (None, None, "collector_error", "hidden_load")


def measure(trial: Trial) -> Figures:
    """The method is called on arrays, for one week of each feeder."""
    homes = trial.fleet("london_homes").filled().days
    networks = [rows for _, rows in pd.read_parquet(trial.data / "feeders.parquet").groupby("feeder")]
    figures = {}
    for label, kinds in (("Familiar", _FAMILIAR), ("Unfamiliar", unfamiliar.TAMPERING)):
        chosen = trial.rng.choice(len(networks), _FEEDERS, replace=False)
        cases = [_case(homes, networks[pick], kinds, _TROUBLES[n % 4], trial.rng) for n, pick in enumerate(chosen)]
        figures[f"{label} kinds"] = _figures(cases, loss_aware)
        if kinds is _FAMILIAR:
            figures["The same, `cvlr_etdm`"] = _figures(cases, lambda feeder: linear_regression(feeder, by_period=True))
    return figures


def _case(
    homes: np.ndarray, network: pd.DataFrame, kinds: tuple, trouble: str | None, rng: np.random.Generator
) -> tuple[Feeder, np.ndarray, str | None]:
    """A feeder, and what each meter hid in its last week. Meter 0's clock is wrong."""
    count, first = network["home"].nunique(), 7 * rng.integers((homes.shape[1] - _DAYS) // 7)
    used = homes[rng.choice(len(homes), count, replace=False), first : first + _DAYS].astype(float)
    reported = used.copy()
    for meter in range(1, count, _EVERY):
        since = max(rng.integers(-28, _DAYS - 28), 0)
        reported[meter, since:] = kinds[rng.integers(len(kinds))](used[None, meter, since:], rng)[0]
    used, reported = used.reshape(count, -1), reported.reshape(count, -1)
    hidden, drawn = (used - reported)[:, -7 * 48 :].sum(axis=1), used.copy()
    reported[0] = np.roll(used[0], rng.choice([-2, -1, 1, 2]))
    if trouble == "hidden_load":
        is_on = (rng.integers(14, _DAYS - 14) <= _DAY) & ((_SLOT - rng.integers(48)) % 48 < rng.integers(16, 49))
        drawn[-1] += is_on * rng.uniform(0.75, 2.5)
    gain = rng.uniform(1.12, 1.5) ** rng.choice([-1, 1]) if trouble == "collector_error" else 1
    lights = 0.02 * used.sum(axis=0).mean() * ((_SLOT < 12) | (_SLOT >= 38))
    supplied = (drawn.sum(axis=0) + _losses(drawn, network) + lights) * rng.normal(gain, 0.005, len(_DAY))
    read, nowhere = (reported * rng.normal(1, 0.004, (count, 1))).round(3), np.zeros(used.shape, bool)
    is_peak = (_SLOT >= 16) & (_SLOT < 40)
    return Feeder(supplied, read, nowhere, 0 * supplied, _DAY, _SLOT / 2, is_peak, 30, ~nowhere), hidden, trouble


def _losses(kwh: np.ndarray, network: pd.DataFrame) -> np.ndarray:
    """Of the currents at a constant voltage, in the resistance that each pair of homes shares."""
    phase = network.groupby("home")["phase"].first().to_numpy() * 2 * np.pi / 3
    ohms = network["r_ohm"].to_numpy().reshape(len(kwh), -1) * np.cos(phase[:, None] - phase)
    amps = kwh * 2000 / _VOLTS
    return (amps * (ohms @ amps)).sum(axis=0) / 2000


def _figures(cases: list, method: Callable[[Feeder], Coefficients]) -> dict[str, float]:
    meters, feeders = [], []
    for feeder, hidden, trouble in cases:
        result, place = method(feeder), np.arange(len(hidden))
        columns = {"verdict": result.verdict, "status": result.status, "hidden": hidden, "trouble": str(trouble)}
        columns |= {"low": result.unbilled[:, 1], "high": result.unbilled[:, 2]}
        meters.append(pd.DataFrame(columns | {"is_thief": place % _EVERY == 1, "is_late": place == 0}))
        feeders.append((trouble, result.trouble.finding if result.trouble else None))
    rows = pd.concat(meters).assign(is_accused=lambda rows: rows["verdict"].str.endswith("reporting"))
    thieves, honest = rows[rows["is_thief"]], rows[~rows["is_thief"] & ~rows["is_late"]]
    found, on = thieves[thieves["verdict"] == "under_reporting"], dict(list(honest.groupby("trouble")))
    shares = {
        "Thieves found under-reporting": thieves["verdict"] == "under_reporting",
        "Thieves only matched to a rise in the gap": thieves["status"] == "gap_matches_shortfall",
        "Thieves called honest": thieves["verdict"] == "honest",
        "Honest meters on sound feeders called honest": on["None"]["verdict"] == "honest",
        "The same, accused": on["None"]["is_accused"],
        "Accused behind a wrong collector": on["collector_error"]["is_accused"],
        "Accused beside a hidden load": on["hidden_load"]["is_accused"],
        "Accused with a wrong clock": rows["is_accused"][rows["is_late"]],
        "Feeders' troubles named": [planted == named for planted, named in feeders if planted],
        "Other feeders given a trouble": [named is not None for planted, named in feeders if not planted],
        "A found thief's 95% interval holds the truth": found["hidden"].between(found["low"], found["high"]),
    }
    return {f"{name}, %": 100 * np.mean(values) for name, values in shares.items()}
