"""How repeatable the segments of untouched fleets are, from their 14th week on."""

import meter_assets as ma
from benchmarks.accuracy.fleets import Figures, Trial, with_settings

IS_RANDOM = False
_DIAGNOSTICS = {
    "clusters_chosen": "Segments",
    "silhouette_chosen": "Silhouette",
    "accuracy": "Interleaved three-fold accuracy",
    "stability": "Meters that keep their segment at a new fit",
}
_MEANS = "select diagnostic, avg(value) from segment_diagnostics where week >= ? group by 1"


def measure(trial: Trial) -> Figures:
    figures = {}
    for name, label in (("london_homes", "Homes"), ("cambridge_buildings", "Buildings")):
        site = trial.site(fleet := trial.whole(name))
        for method, settings in (("default", ""), ("published", 'segments.method = "farrugia"')):
            ma.update(site := with_settings(site, settings), ["segment_models"])
            means = dict(ma.query(site, _MEANS, [fleet.week(13)]).to_numpy())
            figures[f"{label}, {method}"] = {row: means[diagnostic] for diagnostic, row in _DIAGNOSTICS.items()}
    return figures
