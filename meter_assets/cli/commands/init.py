"""`meter-assets init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to make the site.")],
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="The fleet's IANA zone, such as Europe/London.")],
    interval_minutes: Annotated[int, typer.Option(metavar="N", help="Step of the site's grid: 15, 30 or 60.")] = 30,
) -> None:
    """Make a site with a commented settings file and an empty inbox."""
    from meter_assets.site import Site

    site = Site.create(folder, timezone, interval_minutes)
    print(f"Made a site in {site.root}. Put meter exports in {site.inbox / 'readings'}, then:")
    print(f"  meter-assets run --site {shlex.quote(str(folder))}")


COMMANDS = (init,)
