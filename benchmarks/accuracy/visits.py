"""Real theft: State Grid's flags for 2,000 consumers are given as past visits, and the rest are ranked."""

import shutil

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import meter_assets as ma
from benchmarks.accuracy.fleets import Figures, Trial

IS_RANDOM = True
_TAUGHT, _SENT = 2000, 200


def measure(trial: Trial) -> Figures:
    source, site = trial.data / "state_grid", ma.Site.create(trial.folder / "site", "Asia/Shanghai", 60)
    shutil.copy(source / "readings.parquet", site.inbox / "readings")
    flags = pd.read_parquet(source / "labels.parquet").set_index("meter_id")["is_thief"]
    known, unknown = (flags.iloc[part] for part in np.split(trial.rng.permutation(len(flags)), [_TAUGHT]))
    outcomes = np.where(known, "theft", "clear")
    pd.DataFrame({"inspected_on": "2014-01-19", "outcome": outcomes}, known.index).to_csv(
        site.inbox / "inspections.csv"
    )
    ma.update(site, ["inspection_list"])
    rows = ma.query(site, "from inspection_list where week = '2014-01-20'").set_index("meter_id").reindex(unknown.index)
    use = ma.query(site, "select meter_id, avg(kwh) as kwh from raw_readings group by 1").set_index("meter_id")["kwh"]
    orders = {
        "Learning from the visits": rows["score"],
        "Without learning": rows["evidence_score"],
        "Largest users first": use.reindex(unknown.index),
    }
    figures: Figures = {"AUC": {}, "Hit rate": {}, "Mean score": {}}
    for name, order in orders.items():
        sent = order.nlargest(_SENT)
        figures["AUC"][name] = roc_auc_score(unknown, order.fillna(0))
        figures["Hit rate"][name] = unknown[sent.index].mean()
        figures["Mean score"][name] = np.nan if name.startswith("Largest") else sent.mean()
    figures["AUC"]["At random"], figures["Hit rate"]["At random"] = 0.5, unknown.mean()
    return figures
