"""Recompute a step's weeks outside a run, to compare ways of cutting the work."""

import pkgutil
from dataclasses import replace

import pandas as pd

from meter_assets.pipeline.blocks import jobs_for
from meter_assets.pipeline.plan import Plan


def recomputed(site, name, weeks, block=None):
    """Each table's rows for `weeks`, from one job, or from jobs of `block` meters."""
    plan, frames = Plan.of(site), {}
    step = plan.graph.steps[name]
    (job,) = jobs_for(plan, step, weeks)
    for first in range(0, len(job.meters), block or len(job.meters)):
        part = replace(job, meters=job.meters[first:][:block])
        for table, rows in pkgutil.resolve_name(step.compute)(part):
            frames.setdefault(table, []).append(rows.astype({"meter_id": "str"}))
    return {table: pd.concat(rows).sort_values("week", kind="stable") for table, rows in frames.items()}


def assert_same_alone_as_in_a_range(site, name, weeks, chosen, block):
    together = recomputed(site, name, weeks)
    for week in chosen:
        for table, rows in recomputed(site, name, [week], block).items():
            expected = together[table][together[table]["week"] == pd.Timestamp(week)]
            pd.testing.assert_frame_equal(
                rows.reset_index(drop=True), expected.reset_index(drop=True), check_exact=True
            )
