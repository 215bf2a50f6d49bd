"""Read what is new in a site's inbox. With nothing new, this only looks at file sizes and times."""

import hashlib
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from meter_assets.errors import UserError
from meter_assets.ingest.listing import InboxFile, kind_of, list_inbox, name_in_inbox
from meter_assets.ingest.refusal import Refusal
from meter_assets.ingest.store.catalogue import RECORD_KINDS, SERIES_KINDS, Catalogue, Delivery, digest
from meter_assets.ingest.store.known_ids import note_ids
from meter_assets.site import Site
from meter_assets.warehouse.layout import open_store
from meter_assets.warehouse.ledger import DELIVERED, read_ledger

# By kind, and 1 for the rest. Raise one when a file would be read differently, and the inbox is read again.
READER_VERSIONS: dict[str | None, int] = {"meters": 2, "inspections": 2}

_MISPLACED = "It is in no known place. Move it to inbox/readings, inbox/registers or inbox/weather."
_TABLES = {kind: (kind,) for kind in (*SERIES_KINDS, *RECORD_KINDS)} | {
    "readings": (DELIVERED,),
    "meters": ("meters", "meter_history"),
    "accounts": ("deliveries", "rejected_rows"),
}


@dataclass
class InboxResult:
    """`read`, `rejected_rows` and `notes` are about this call. `refused` lists every inbox file that stands refused."""

    read: list[str] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)
    rejected_rows: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """A line for each note and each refused file."""
        return [f"Warning: {note}" for note in self.notes] + [f"Refused {name}: {why}" for name, why in self.refused]


def pending_files(site: Site) -> list[Path]:
    """The files that `read_inbox` would look into."""
    catalogue = Catalogue.load(site)
    return [file.path for file in list_inbox(site.inbox) if _is_pending(site, catalogue, file)]


def read_inbox(site: Site, progress: Callable[[str], None]) -> InboxResult:
    """Read new and changed files, and publish what they change. The caller holds the site's ingest lock."""
    open_store(site)
    catalogue, files, result = Catalogue.load(site), list_inbox(site.inbox), InboxResult()
    before = digest(catalogue.seen)
    pending = [file for file in files if _is_pending(site, catalogue, file)]
    ids: dict[str, set[str]] = {}
    for file in pending:
        _take(site, catalogue, file, result, ids, progress)
        catalogue.save(is_complete=False)
    catalogue.seen = {file.name: catalogue.seen[file.name] for file in files if file.name in catalogue.seen}
    # A refusal is forgotten once its file is gone or replaced.
    catalogue.deliveries = {
        key: one
        for key, one in catalogue.deliveries.items()
        if one.status != "refused" or catalogue.current(one.name) is one
    }
    if pending or catalogue.is_copy or digest(catalogue.seen) != before:
        catalogue.save()
    result.notes += note_ids(catalogue.root, ids)
    _publish(site, catalogue, result)
    result.refused += [(one.name, one.reason or "") for one in catalogue.deliveries.values() if one.status == "refused"]
    result.refused.sort()
    result.notes += [f"{file.name} is not read. {_MISPLACED}" for file in files if not file.kind]
    return result


def forget(site: Site, file: str, *, all_versions: bool = False) -> tuple[list[Delivery], int]:
    """Withdraw a file's latest delivery, or all of them. Returns those withdrawn, and how many earlier ones stand.

    The caller holds the ingest lock, and reads the inbox afterwards to publish the change.
    """
    open_store(site)
    catalogue = Catalogue.load(site)
    files = {found.name: found for found in list_inbox(site.inbox) if found.kind}
    name = _name_meant(site, file, {*files, *(one.name for one in catalogue.deliveries.values())})
    if name in files:
        unread = _identify(site, files[name])
        catalogue.deliveries.setdefault(unread.id, unread)
        catalogue.seen[name] = (files[name].size, files[name].modified_ns, unread.id)
    versions = [one for one in catalogue.deliveries.values() if one.name == name]
    latest = catalogue.current(name) or max(versions, key=lambda one: one.precedence)
    withdrawn = [one for one in (versions if all_versions else [latest]) if one.status != "withdrawn"]
    for delivery in withdrawn:
        delivery.status, delivery.reason = "withdrawn", None
    catalogue.save(is_complete=False)
    return withdrawn, sum(one.status == "read" for one in versions)


def _name_meant(site: Site, file: str, names: set[str]) -> str:
    for path, inbox in ((Path(file).absolute(), site.inbox), (Path(file).resolve(), site.inbox.resolve())):
        if path.is_relative_to(inbox) and name_in_inbox(path, inbox) in names:
            return name_in_inbox(path, inbox)
    given = Path(file).as_posix()
    matches = [given] if given in names else sorted(name for name in names if f"/inbox/{name}".endswith(f"/{given}"))
    if len(matches) > 1:
        raise UserError(f"'{file}' could be {' or '.join(matches[:5])}. Give its path inside the inbox.")
    if not matches:
        raise UserError(
            f"No delivery is called '{file}'. List them with `meter-assets query 'select file from deliveries'`."
        )
    return matches[0]


def _recipe(site: Site, name: str) -> str:
    settings = site.settings
    rule = settings.ingest.rule_for(name).model_dump(exclude_defaults=True) if settings.ingest.rules else {}
    version = READER_VERSIONS.get(kind_of(name), 1)
    return digest(version, rule, settings.timezone, settings.interval_minutes, settings.ingest.stray_gap_weeks)


def _is_pending(site: Site, catalogue: Catalogue, file: InboxFile) -> bool:
    delivery = catalogue.current(file.name)
    if not delivery or catalogue.seen[file.name][:2] != (file.size, file.modified_ns):
        return file.kind is not None
    return delivery.status != "withdrawn" and not _is_up_to_date(site, catalogue, delivery)


def _is_up_to_date(site: Site, catalogue: Catalogue, delivery: Delivery) -> bool:
    return delivery.recipe == _recipe(site, delivery.name) and (
        delivery.status != "read" or catalogue.folder(delivery).is_dir()
    )


def _identify(site: Site, file: InboxFile) -> Delivery:
    with file.path.open("rb") as content:
        sha256 = hashlib.file_digest(content, "sha256").hexdigest()
    return Delivery(file.name, str(file.kind), sha256, file.modified_ns, _recipe(site, file.name))


def _take(
    site: Site,
    catalogue: Catalogue,
    file: InboxFile,
    result: InboxResult,
    ids: dict[str, set[str]],
    progress: Callable[[str], None],
) -> None:
    try:
        delivery = _identify(site, file)
    except OSError as error:
        if file.path.exists():
            result.refused.append((file.name, f"It cannot be opened ({error.strerror}). Check its permissions."))
        return
    known, state = catalogue.deliveries.get(delivery.id), (file.size, file.modified_ns, delivery.id)
    is_same_delivery = (
        known is not None
        and catalogue.current(file.name) is known
        and (catalogue.is_copy or catalogue.seen[file.name] == state)
    )
    if known and is_same_delivery:
        delivery.modified_ns = known.modified_ns
    if known and (is_same_delivery if known.status == "withdrawn" else _is_up_to_date(site, catalogue, known)):
        delivery.status, delivery.reason, delivery.recipe = known.status, known.reason, known.recipe
    else:
        progress(f"Reading {file.name}")
        if not _read(site, catalogue, file, delivery, result, ids):
            result.notes.append(f"{file.name} changed while it was being read, and is left for the next run.")
            return
    catalogue.deliveries[delivery.id], catalogue.seen[file.name] = delivery, state


def _read(
    site: Site, catalogue: Catalogue, file: InboxFile, delivery: Delivery, result: InboxResult, ids: dict[str, set[str]]
) -> bool:
    """Read a file or refuse it. False if it changed meanwhile."""
    from meter_assets.ingest.store.receipts import receive

    folder = catalogue.folder(delivery)
    try:
        account, meters = receive(site, file.path, delivery, folder, file.is_unchanged)
    except Refusal as reason:
        delivery.status, delivery.reason = "refused", str(reason)
        return file.is_unchanged()
    except FileNotFoundError:
        if file.path.exists():
            raise
        return False
    if not file.is_unchanged():
        return False
    ids[file.name] = meters
    result.read.append(file.name)
    result.rejected_rows += account.rows["rejected"]
    result.notes += [f"{file.name}: {warning}" for warning in account.warnings]
    return True


def _publish(site: Site, catalogue: Catalogue, result: InboxResult) -> None:
    """Publish each kind whose deliveries changed, or whose tables are no longer what was published."""
    ledger, settings = read_ledger(site), site.settings
    inputs = {
        kind: digest(
            settings.timezone, settings.ingest.stray_gap_weeks, [one.folder_name for one in catalogue.standing(kind)]
        )
        for kind in (*SERIES_KINDS, *RECORD_KINDS)
    }
    inputs["accounts"] = digest(inputs, [vars(one) for _, one in sorted(catalogue.deliveries.items())])

    def outputs(kind: str) -> str:
        return digest(
            [
                sorted((str(week), content.digest) for week, content in ledger.contents[table].items())
                for table in _TABLES[kind]
            ]
        )

    memory = {kind: catalogue.published.get(kind, {}) for kind in inputs}
    is_intact = {kind: memory[kind].get("outputs") == outputs(kind) for kind in inputs}
    stale = [kind for kind in inputs if memory[kind].get("inputs") != inputs[kind] or not is_intact[kind]]
    if not stale:
        return
    from meter_assets.ingest.store.publish import publish_accounts, publish_kind

    # In doubt until the end, so that a crash among the week files gets them all checked.
    catalogue.published |= {kind: {**memory[kind], "inputs": None} for kind in stale}
    catalogue.save()
    for kind in stale:
        if kind != "accounts":
            catalogue.published[kind] = publish_kind(site, catalogue, kind, is_intact=is_intact[kind])
    publish_accounts(site, catalogue)
    if len(strays := catalogue.published["readings"]["strays"]) > len(memory["readings"].get("strays", ())):
        result.notes.append(
            f"Readings in the week of {strays[-1][1]} are far from all the others, and are rejected as stray dates."
        )
    ledger = read_ledger(site)
    for kind in {*stale, "accounts"}:
        catalogue.published[kind] = {
            **catalogue.published.get(kind, {}),
            "inputs": inputs[kind],
            "outputs": outputs(kind),
        }
    catalogue.save()
    wanted = {one.folder_name for one in catalogue.deliveries.values() if one.status == "read"}
    for folder in (catalogue.root / "files").glob("*"):
        if folder.name not in wanted:
            shutil.rmtree(folder, ignore_errors=True)
