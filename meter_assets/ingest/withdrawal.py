"""Withdraw a delivery, so that what it displaced stands again."""

from pathlib import Path

from meter_assets.errors import UserError
from meter_assets.ingest.listing import list_inbox, name_in_inbox
from meter_assets.ingest.recipes import identify
from meter_assets.ingest.store.catalogue import Catalogue, Delivery
from meter_assets.site import Site
from meter_assets.warehouse.layout import open_store


def forget(site: Site, file: str, *, all_versions: bool = False) -> tuple[list[Delivery], int]:
    """Withdraw a file's latest delivery, or all of them. Returns those withdrawn, and how many earlier ones stand.

    The caller holds the ingest lock, and reads the inbox afterwards to publish the change.
    """
    open_store(site)
    catalogue = Catalogue.load(site)
    files = {found.name: found for found in list_inbox(site.inbox) if found.kind}
    if exact := catalogue.deliveries.get(file):  # by the id that a message about damage gives
        exact.status, exact.reason = "withdrawn", None
        catalogue.save(is_complete=False)
        return [exact], 0
    name = _name_meant(site, file, {*files, *(one.name for one in catalogue.deliveries.values())})
    if name in files:
        unread = identify(site, files[name])
        catalogue.deliveries.setdefault(unread.id, unread)
        catalogue.seen[name] = (files[name].size, files[name].modified_ns, unread.id)
    versions = [one for one in catalogue.deliveries.values() if one.name == name]
    latest = catalogue.current(name) or max(versions, key=lambda one: one.precedence)
    withdrawn = [one for one in (versions if all_versions else [latest]) if one.status != "withdrawn"]
    for delivery in withdrawn:
        delivery.status, delivery.reason = "withdrawn", None
    if all_versions:
        catalogue.positions.pop(name, None)  # a database is then fetched from its start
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
