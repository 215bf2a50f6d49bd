"""Asset checks. They warn and never block: the rest of the fleet is still worth analysing."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import dagster as dg

from meter_assets.pipeline.health import CHECKS, FRESHNESS, Verdict
from meter_assets.site import Site


def check_specs(asset: str) -> list[dg.AssetCheckSpec]:
    return [
        dg.AssetCheckSpec(check.name, asset=asset, description=check.description)
        for check in CHECKS
        if check.asset == asset
    ]


def check_results(site: Site, asset: str, weeks: Sequence[date]) -> Iterator[dg.AssetCheckResult]:
    """Judge the weeks that a run has just stored."""
    for check in CHECKS:
        if check.asset == asset:
            yield dg.AssetCheckResult(check_name=check.name, **_outcome(check.judge(site, weeks)))


def freshness_evaluation(site: Site) -> dg.AssetCheckEvaluation:
    return dg.AssetCheckEvaluation(dg.AssetKey(FRESHNESS.asset), FRESHNESS.name, **_outcome(FRESHNESS.judge(site, ())))


def _outcome(verdict: Verdict) -> dict[str, Any]:
    return {
        "passed": verdict.passed,
        "description": verdict.description,
        "severity": dg.AssetCheckSeverity.WARN,
        "metadata": {} if verdict.figure is None else {"figure": float(verdict.figure)},
    }
