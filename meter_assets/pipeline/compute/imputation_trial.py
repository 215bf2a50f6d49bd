"""Try the gap-filling methods on a sample of a site's own readings."""

from collections.abc import Iterator

import numpy as np

from meter_assets.methods.imputation.profiles import Surroundings
from meter_assets.methods.imputation.regrid import measured_of
from meter_assets.methods.imputation.trial import Errors, trial
from meter_assets.methods.seeds import meter_seeds
from meter_assets.pipeline.blocks import whole_site_job
from meter_assets.pipeline.compute.imputation_inputs import load_delivered
from meter_assets.pipeline.plan import Plan
from meter_assets.site import Site


def try_methods(site: Site, *, meters: int, weeks: int, seed: int) -> Iterator[Errors]:
    """The errors on a seeded sample of `meters`, over the latest `weeks`. raw_readings and roster must be built."""
    job = whole_site_job(Plan.of(site))
    if not job.weeks:
        return
    sample = np.sort(job.meters[np.argsort(meter_seeds(job.meters, seed, "trial"))[:meters]])
    last = job.weeks[-1]
    grid = job.grid(max(job.weeks[-weeks:][0], job.calendar.start_of(last)), last)
    kwh = measured_of(load_delivered(job, grid, sample).gathered, grid)
    around = Surroundings.of(grid, kwh, job.holidays(grid), job.temperature(grid))
    yield from trial(kwh, around, site.settings.imputation, seed=seed)
