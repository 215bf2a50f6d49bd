"""Unusual days: faults of one hour to three weeks, planted in real buildings' second year."""

from collections.abc import Callable

import numpy as np
from sklearn.metrics import roc_auc_score

import meter_assets as ma
from benchmarks.accuracy.fleets import Figures, Trial

IS_RANDOM = True
_WEEKS, _CLEAN_WEEKS, _FAULTS = 52, 6, 6
Fault = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # of a building's hours from the fault's first on


def _spike(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return kwh[: rng.integers(1, 4)] + rng.uniform(0.5, 2) * np.nanmean(kwh[:168])


def _drop(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return kwh[: rng.integers(4, 72)] * rng.uniform(0, 0.6)


def _stuck(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.full(rng.integers(8, 72), kwh[0])


def _long_drop(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return kwh[: rng.integers(168, 504)] * rng.uniform(0.2, 0.6)


def _long_stuck(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.full(rng.integers(168, 504), np.nanmean(kwh[:168]) * rng.uniform(0.1, 1.1))


def _left_on(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.maximum(kwh[:48], np.nanquantile(kwh[:168], 0.85) * rng.normal(1, 0.03, 48))


def _shifted(kwh: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.roll(kwh[:48], rng.integers(3, 12))


FAULTS: dict[str, Fault] = {
    "A spike of 1 to 3 hours": _spike,
    "A drop of up to 3 days": _drop,
    "Stuck for up to 3 days": _stuck,
    "Left on for two days": _left_on,
    "Shifted by 3 to 11 hours": _shifted,
    "A drop of 1 to 3 weeks": _long_drop,
    "Stuck for 1 to 3 weeks": _long_stuck,
}


def plant(days: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Alter (meters, days, 24) in place. Returns each day's fault, or -1."""
    faults, label = list(FAULTS.values()), np.full((len(days), days[0].size), -1)
    for kwh, labels in zip(days.reshape(len(days), -1), label, strict=True):
        for number in rng.choice(len(faults), _FAULTS, p=np.array([4, 4, 4, 4, 4, 1, 1]) / 22):
            start = rng.integers(168 * _CLEAN_WEEKS, len(kwh) - 504)
            altered = faults[number](kwh[start:], rng)
            kwh[start : start + len(altered)], labels[start : start + len(altered)] = altered, number
    return label.reshape(days.shape).max(axis=2)


def nearest_days(days: np.ndarray) -> np.ndarray:
    """The plain rival: distance to the three nearest of the last 56 days, over the median of such distances."""
    distance = np.full(days.shape[:2], np.nan)
    for day in range(14, days.shape[1]):
        apart = np.sqrt(((days[:, max(day - 56, 0) : day] - days[:, [day]]) ** 2).mean(axis=2))
        distance[:, day] = np.sort(apart, axis=1)[:, :3].mean(axis=1)
    return distance / np.nanmedian(distance, axis=1, keepdims=True)


def figures(score: np.ndarray, label: np.ndarray) -> dict[str, float]:
    """A day with no score counts as the most ordinary."""
    score, label = np.nan_to_num(score[:, 7 * _CLEAN_WEEKS :], nan=-9).ravel(), label[:, 7 * _CLEAN_WEEKS :].ravel()
    top = np.argsort(-score)[: np.sum(label >= 0)]
    found = {
        "AUC, all faults": roc_auc_score(label >= 0, score),
        "Planted among as many top days": np.mean(label[top] >= 0),
    }
    for number, name in enumerate(FAULTS):
        chosen = (label == number) | (label < 0)
        found[f"AUC: {name.lower()}"] = roc_auc_score(label[chosen] >= 0, score[chosen])
    return found


def measure(trial: Trial) -> Figures:
    fleet = trial.fleet("cambridge_buildings", coverage=0.9).weeks(-_WEEKS, _WEEKS)
    label, site = plant(fleet.days, trial.rng), trial.site(fleet)
    ma.update(site, ["day_outliers"])
    rows = ma.query(site, "from day_outliers").astype({"score": float})
    ours, slowing = (
        rows.pivot(index="meter_id", columns="day", values=name).reindex(fleet.meters).to_numpy()[:, : label.shape[1]]
        for name in ("unusual_score", "score")
    )
    has_kind = rows.pivot(index="meter_id", columns="day", values="unusual_kind").reindex(fleet.meters).notna()
    flagged = {"Untouched days that get a kind": has_kind.to_numpy()[:, : label.shape[1]][label < 0].mean()}
    return {
        "`unusual_score`": figures(ours, label) | flagged,
        "Nearest days": figures(nearest_days(fleet.days), label),
        "`score`": figures(slowing, label),
    }
