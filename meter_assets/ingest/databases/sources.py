"""Take what is new in each database as a delivery. Its position moves on only in the save that lists that delivery."""

import time
from typing import Any

from meter_assets.ingest.databases.fetching import Mark, fetch
from meter_assets.ingest.receiving import receive
from meter_assets.ingest.recipes import recipe, sha256_of
from meter_assets.ingest.refusal import Refusal
from meter_assets.ingest.result import InboxResult
from meter_assets.ingest.store.catalogue import Catalogue, Delivery, digest
from meter_assets.settings.ingest import Source
from meter_assets.site import Site
from meter_assets.warehouse.layout import scratch
from meter_assets.wording import Progress


def take_sources(site: Site, catalogue: Catalogue, result: InboxResult, progress: Progress) -> None:
    for source in site.settings.ingest.sources:
        name = source.delivery_name
        progress(f"Fetching {name}")
        failed = Delivery(name, source.kind, "", time.time_ns(), recipe(site, name, source.kind), "refused")
        try:
            _take(site, catalogue, source, result)
        except Refusal as reason:
            catalogue.deliveries.setdefault(failed.id, failed).reason = str(reason)
        else:
            catalogue.deliveries.pop(failed.id, None)
        catalogue.save()


def _take(site: Site, catalogue: Catalogue, source: Source, result: InboxResult) -> None:
    name = source.delivery_name
    how_read = recipe(site, name, source.kind)
    asked = digest(how_read, source.kind, source.query, source.changed_column)
    position: dict[str, Any] = catalogue.positions.get(name, {})
    position = position if position.get("asked") == asked else {}
    since = Mark(**position["mark"]) if position else None
    with scratch(site) as folder:
        path = folder / f"{source.name}.csv"
        if not (mark := fetch(source, since, path)) or mark == since:
            return
        # A few changed rows can't show what the first fetch did, such as which end of its interval a time marks.
        rule = site.settings.ingest.rule_for(name).model_copy(update=position.get("settled"))
        delivery = Delivery(name, source.kind, sha256_of(path), _after_the_others(catalogue, name), how_read)
        received = receive(site, catalogue, path, delivery, rule=rule)
    catalogue.deliveries[delivery.id] = delivery
    catalogue.positions[name] = {
        "asked": asked,
        "mark": vars(mark),
        "settled": position.get("settled", received.settled),
    }
    result.add(name, received)


def _after_the_others(catalogue: Catalogue, name: str) -> int:
    """Now, unless the clock has been set back: a later fetch must win."""
    return max([time.time_ns(), *(one.modified_ns + 1 for one in catalogue.deliveries.values() if one.name == name)])
