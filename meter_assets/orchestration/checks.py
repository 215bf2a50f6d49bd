"""Asset checks. They warn and never block: the rest of the fleet is still worth analysing."""

from collections.abc import Iterable, Iterator
from typing import Any

import dagster as dg

from meter_assets.assets.report.report import REPORT, report_is_stale
from meter_assets.engine.graph import Graph
from meter_assets.engine.plan import Plan, describe_reasons
from meter_assets.ingest.inbox import pending_files
from meter_assets.orchestration.events import ACCOUNTS
from meter_assets.orchestration.health import CHECKS, FRESHNESS, Judgement
from meter_assets.orchestration.naming import CHECKS_STEP, Names
from meter_assets.wording import counted

UP_TO_DATE = "up_to_date"

_FILES_NAMED = 5


def asset_checks(plan: Plan, names: Names) -> dg.AssetChecksDefinition:
    """One step judges all of a run's checks, after its assets."""
    specs = [dg.AssetCheckSpec(one.name, asset=names.key(one.asset), description=one.description) for one in CHECKS]
    meaning = "Every week is what today's deliveries and settings would give. If not, the weeks and the reason."
    specs += [dg.AssetCheckSpec(UP_TO_DATE, asset=names.key(name), description=meaning) for name in _made(plan.graph)]

    @dg.multi_asset_check(name=names.name(CHECKS_STEP), specs=specs, can_subset=True)
    def checks(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
        for key, outcome in _outcomes(plan.refreshed(), sorted(context.selected_asset_check_keys)):
            yield dg.AssetCheckResult(asset_key=key.asset_key, check_name=key.name, **outcome)

    return checks


def publish_changeable_checks(plan: Plan, names: Names, instance: dg.DagsterInstance) -> None:
    """Judge the checks whose answer can change while their own asset doesn't run, and record any new answer."""
    keys = [dg.AssetCheckKey(names.key(name), UP_TO_DATE) for name in _made(plan.graph)]
    keys.append(dg.AssetCheckKey(names.key(FRESHNESS.asset), FRESHNESS.name))
    latest = instance.event_log_storage.get_latest_asset_check_execution_by_key(keys)
    for key, outcome in _outcomes(plan, keys):
        evaluation = dg.AssetCheckEvaluation(key.asset_key, key.name, **outcome)
        before = latest[key].evaluation if key in latest else None
        # A run that died leaves only its plan to evaluate the check.
        if not (isinstance(before, dg.AssetCheckEvaluation) and before.description == evaluation.description):
            instance.report_runless_asset_event(evaluation)


def _made(graph: Graph) -> list[str]:
    return [ACCOUNTS[0], *graph.makers, REPORT]


def _outcomes(plan: Plan, keys: Iterable[dg.AssetCheckKey]) -> Iterator[tuple[dg.AssetCheckKey, dict[str, Any]]]:
    stale = plan.stale(plan.wanted())
    for key in keys:
        if key.name == UP_TO_DATE:
            reasons = _why_out_of_date(plan, stale, key.asset_key.path[-1])
            judgement = Judgement(not reasons, f"Out of date. {'; '.join(reasons)}." if reasons else "Up to date.")
        else:
            judgement = next(check for check in CHECKS if check.name == key.name).judge(plan)
        outcome = {"passed": judgement.passed, "description": judgement.description}
        figure = {} if judgement.figure is None else {"figure": float(judgement.figure)}
        yield key, outcome | {"severity": dg.AssetCheckSeverity.WARN, "metadata": figure}


def _why_out_of_date(plan: Plan, stale: dict[str, dict], name: str) -> list[str]:
    if name in ACCOUNTS:
        files = [f"`{path.relative_to(plan.site.inbox)}`" for path in pending_files(plan.site)]
        return [f"{counted(len(files), 'file')} to read: {', '.join(files[:_FILES_NAMED])}"] if files else []
    if name == REPORT:
        is_stale = stale or report_is_stale(plan.site, plan.ledger)
        return ["The tables or settings that it shows have changed, or are about to"] if is_stale else []
    return describe_reasons(stale.get(plan.graph.makers[name].name, {}))
