"""Find damage anywhere in a site, and have whatever can be derived made again before it is read.

Checking every byte of a large site each day would take longer than the day's work. So a run checks the files that have
been touched and those that its work will read, and `meter-assets verify` checks them all.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from meter_assets.engine.plan import Plan, files_used, plan_of
from meter_assets.engine.stamps import Selection, condemn_report, report_is_altered
from meter_assets.errors import UserError
from meter_assets.ingest.restoring import damaged_file, describe_loss, original_of, publish_restoring, repair_deliveries
from meter_assets.ingest.store.catalogue import (
    CATALOGUE_FILES,
    CHECKSUMS_FILE,
    SERIES_KINDS,
    Catalogue,
    checksums_of,
    folders_of,
    indexed_weeks,
    week_file,
)
from meter_assets.site import Site
from meter_assets.warehouse.layout import FIRST_FORMAT_WITH_CHECKSUMS, check_format, lock, read_sealed, table_file
from meter_assets.warehouse.ledger import DELIVERED, DamagedLedger, check_ledger, ledger_file, read_ledger
from meter_assets.warehouse.table import all_tables
from meter_assets.warehouse.table_files import TableWeek, condemn, damaged, damaged_among, read_seals, survey
from meter_assets.warehouse.views import views_are_damaged
from meter_assets.weeks import describe_weeks
from meter_assets.wording import Progress


def repair_store(site: Site, progress: Progress) -> None:
    """The quick checks that every run makes. They also give a checksum to any file that lacks one."""
    try:
        check_ledger(site)
        _tell(survey(site, all_tables()), progress)
    except DamagedLedger:
        with lock(site, "commit"):
            ledger_file(site).unlink()
        progress("The ledger was damaged, so every table is rebuilt.")
        survey(site, all_tables())
    catalogue = Catalogue.load(site)
    unsealed = (one for one in catalogue.stored if not checksums_of(catalogue.folder(one)))
    for note in repair_deliveries(site, catalogue, unsealed):
        progress(note)
    with lock(site, "report"):
        if report_is_altered(site):
            condemn_report(site)
            progress("The report's pages were damaged or changed, and are written again.")


def repair_for(site: Site, selection: Selection, progress: Progress) -> None:
    """Check all that the selection's stale weeks are made from. Rebuilding a damaged week reads yet more."""
    condemned: set[TableWeek] = set()
    while True:
        plan = plan_of(site)
        stale = selection.stale(plan)
        reading = [weeks for name, weeks in stale.items() if DELIVERED in plan.graph.needs[name]]
        _repair_readings(site, set().union(*reading), progress)
        used = files_used(plan, stale)
        if selection.full and not selection.tables:
            used |= _stored(plan, all_tables())
        elif not selection.tables and (stale or selection.needs_report(plan)):
            used |= _stored(plan, (name for name, table in all_tables().items() if not table.is_packed))
        if not (found := damaged_among(site, used - condemned)):
            return
        _have_rebuilt(site, found, progress)
        condemned.update(found)


def repair_everything(site: Site, progress: Progress) -> None:
    """Check every file. The next update makes again the tables that this finds damaged."""
    with lock(site, "ingest"):
        catalogue = Catalogue.load(site)
        catalogue.save()  # and so its spare
        for kind in SERIES_KINDS:
            if any(folders_of(catalogue.root, kind, week) is None for week in indexed_weeks(catalogue, kind)):
                catalogue.doubt(kind)
                progress(f"The index of {kind} was damaged, and is rebuilt.")
        for note in (*repair_deliveries(site, catalogue, catalogue.stored), *publish_restoring(site, catalogue)):
            progress(note)
        _have_rebuilt(site, damaged(site), progress)


def _repair_readings(site: Site, weeks: set[date], progress: Progress) -> None:
    catalogue = Catalogue.load(site)
    delivered = sorted(weeks.intersection(indexed_weeks(catalogue, "readings")))
    if broken := [week for week in delivered if folders_of(catalogue.root, "readings", week) is None]:
        progress(f"The index of readings for {describe_weeks(broken)} was damaged or missing, and is rebuilt.")
        catalogue.doubt("readings")
        for note in publish_restoring(site, catalogue):
            progress(note)
    folders = {folder for week in delivered for folder in folders_of(catalogue.root, "readings", week) or ()}
    read = (one for one in catalogue.in_force("readings") if one.folder_name in folders)
    if notes := repair_deliveries(site, catalogue, read):
        for note in (*notes, *publish_restoring(site, catalogue)):
            progress(note)


def _have_rebuilt(site: Site, places: list[TableWeek], progress: Progress) -> None:
    """The tables that come straight from deliveries are made again at once."""
    condemn(site, places)
    _tell(places, progress)
    for note in publish_restoring(site, Catalogue.load(site)):
        progress(note)


def _stored(plan: Plan, tables: Iterable[str]) -> set[TableWeek]:
    return {(table, week) for table in tables for week in plan.ledger.contents[table]}


def _tell(places: list[TableWeek], progress: Progress) -> None:
    by_table = defaultdict(list)
    for table, week in places:
        by_table[table].append(week)
    for table, weeks in by_table.items():
        span = describe_weeks(week for week in weeks if week)
        progress(f"{table}{f' for {span}' if span else ''} was damaged or missing, and is rebuilt.")


@dataclass
class Verdict:
    """`repairable` files can be made again, from the store or the inbox. `lost` says what only a backup has."""

    has_checksums: bool
    deliveries: int = 0
    table_files: int = 0
    repairable: list[Path] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)


def verify_site(site: Site) -> Verdict:
    from meter_assets.warehouse.user_frames import damaged_user_files

    record = check_format(site)
    verdict = Verdict(has_checksums=not record or int(str(record["storage_format"])) >= FIRST_FORMAT_WITH_CHECKSUMS)
    try:
        _verify_deliveries(site, Catalogue.load(site), verdict)
    except UserError as error:
        verdict.lost.append(str(error))
    if not record:
        if verdict.deliveries:
            verdict.repairable.append(site.store / "format.json")
        return verdict
    try:
        if ledger_file(site).exists() and ledger_file(site).stat().st_size:
            check_ledger(site)
            read_ledger(site)
            verdict.table_files = len(read_seals(site))
            verdict.repairable += [table_file(site, *place) for place in damaged(site)]
        elif verdict.deliveries:
            verdict.repairable.append(ledger_file(site))
    except DamagedLedger:
        verdict.repairable.append(ledger_file(site))
    if report_is_altered(site):
        verdict.repairable.append(site.report)
    if views_are_damaged(site):
        verdict.repairable.append(site.warehouse)
    verdict.lost += damaged_user_files(site)
    return verdict


def _verify_deliveries(site: Site, catalogue: Catalogue, verdict: Verdict) -> None:
    for delivery in catalogue.stored:
        verdict.deliveries += 1
        if not (path := damaged_file(catalogue, delivery)):
            if verdict.has_checksums and not checksums_of(catalogue.folder(delivery)):
                verdict.repairable.append(catalogue.folder(delivery) / CHECKSUMS_FILE)
        elif original_of(site, delivery):
            verdict.repairable.append(path)
        else:
            verdict.lost.append(describe_loss(catalogue, delivery))
    if verdict.has_checksums and catalogue.deliveries:
        root = catalogue.root
        verdict.repairable += [root / name for name in CATALOGUE_FILES if not read_sealed(root / name)]
        for kind in SERIES_KINDS:
            broken = (week for week in indexed_weeks(catalogue, kind) if folders_of(root, kind, week) is None)
            verdict.repairable += [week_file(root, kind, week) for week in broken]
