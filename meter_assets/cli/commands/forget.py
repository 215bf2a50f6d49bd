"""`meter-assets forget`."""

from typing import Annotated

import typer

from meter_assets.cli.options import SiteOption, tell


def forget(
    file: Annotated[str, typer.Argument(metavar="FILE", help="The file's path, or its name in the deliveries table.")],
    site: SiteOption = None,
    all_versions: Annotated[
        bool, typer.Option("--all", help="Also withdraw what earlier files of this name delivered.")
    ] = False,
) -> None:
    """Withdraw a bad delivery. The file may stay in the inbox; it is read again only if it changes."""
    from meter_assets.ingest import inbox
    from meter_assets.orchestration.inbox import take_in
    from meter_assets.site import Site
    from meter_assets.warehouse.layout import lock

    opened = Site.open(site)
    with lock(opened, "ingest", lambda: tell("Waiting for another run to finish reading the inbox.")):
        withdrawn, standing = inbox.forget(opened, file, all_versions=all_versions)
    for note in take_in(opened, tell).notes:
        tell(note)
    if withdrawn:
        print(f"Withdrew {withdrawn[0].name}. Run `meter-assets run` to bring the tables up to date.")
    else:
        print(f"{file} was already withdrawn.")
    if standing:
        print(f"Earlier versions of it that still stand: {standing}. Add --all to withdraw them too.")


COMMANDS = (forget,)
