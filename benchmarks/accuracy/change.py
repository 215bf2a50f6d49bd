"""Change flags on real meters, whether steady or not: a quarter get a new level and a quarter a new shape."""

import numpy as np

from benchmarks.accuracy.fleets import Figures, Trial, last_rows, with_settings

IS_RANDOM = True


def measure(trial: Trial) -> Figures:
    figures, rng = {}, trial.rng
    for name, label in (("london_two_years", "Homes"), ("cambridge_buildings", "Buildings")):
        fleet = trial.fleet(name, coverage=0.9)
        kind, slots = np.arange(len(fleet.meters)) % 4, fleet.days.shape[2]
        for meter in np.flatnonzero(kind < 2):
            days, sign = fleet.days[meter, -rng.integers(112, 252) :], rng.choice([-1, 1])
            moved = np.roll(days, sign * int(rng.uniform(3, 7) * slots / 24), axis=1)
            days[:] = days * rng.uniform(1.35, 2) ** sign if kind[meter] == 0 else moved
        site = trial.site(fleet)
        for method, settings in (("default", ""), ("Chen", 'change.method = "chen"')):
            rows = last_rows(with_settings(site, settings), "change_flags", fleet)
            level, shape = (
                rows[column].astype("boolean").fillna(False) for column in ("level_changed", "shape_changed")
            )
            figures[f"{label}, {method}"] = {
                "Meters": len(kind),
                "New levels found, %": 100 * level[kind == 0].mean(),
                "New shapes found, %": 100 * shape[kind == 1].mean(),
                "Untouched meters flagged, %": 100 * (level | shape)[kind >= 2].mean(),
            }
    return figures
