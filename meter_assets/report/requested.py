"""The meters whose pages were asked for by name. They are remembered, so that the daily refresh keeps them."""

import json
from collections.abc import Sequence
from pathlib import Path

from meter_assets.errors import UsageError, UserError
from meter_assets.report.tables import Tables
from meter_assets.site import Site
from meter_assets.warehouse.layout import write_text


def remember_meters(site: Site, meters: Sequence[str], *, reset: bool) -> None:
    """Add `meters` to those remembered, or with `reset` replace them. Nothing is added unless every one is known."""
    tables = Tables(site)
    for meter in meters:
        _check_known(tables, meter)
    if meters or reset:
        write_text(_file(site), json.dumps(sorted({*meters, *([] if reset else requested_meters(site))})))


def forget_meter(site: Site, meter: str) -> None:
    if meter in (meters := requested_meters(site)):
        write_text(_file(site), json.dumps([other for other in meters if other != meter]))


def _file(site: Site) -> Path:
    return site.store / "report_meters.json"


def requested_meters(site: Site) -> list[str]:
    try:
        return [str(meter) for meter in json.loads(_file(site).read_text("utf-8"))]
    except FileNotFoundError:
        return []
    except (ValueError, TypeError):
        raise UserError(f"{_file(site)} is damaged. Run `meter-assets report --reset`.") from None


def _check_known(tables: Tables, meter: str) -> None:
    weeks, given = tables.weeks("reporting_meters"), {"meter": meter.encode(errors="replace").decode()}
    if tables.row("select 1 from reporting_meters where meter_id = $meter limit 1", given, reporting_meters=weeks):
        return
    close = tables.row(
        """select meter_id, jaro_winkler_similarity(lower(meter_id), lower($meter)) as likeness
        from reporting_meters where likeness > 0.85 order by likeness desc, meter_id limit 1""",
        given,
        reporting_meters=weeks[-1:],
    )
    cure = f"Did you mean {close['meter_id']!r}?" if close else "The table `roster` lists the meters."
    raise UsageError(f"{tables.site.root} has no readings from a meter {meter!r}. {cure}")
