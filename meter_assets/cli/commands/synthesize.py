"""`meter-assets synthesize`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from meter_assets.cli.options import SiteOption, check_destination, tell
from meter_assets.errors import UsageError
from meter_assets.weeks import YEARS
from meter_assets.wording import counted


def synthesize(
    start: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The first local day.")],
    weeks: Annotated[int, typer.Option(min=1, max=5300, metavar="N", help="How many weeks.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .parquet or .csv.")],
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same profiles.")] = 0,
    copies: Annotated[int, typer.Option(min=1, metavar="N", help="Profiles for each consumer.")] = 1,
    buildings: Annotated[
        bool, typer.Option("--buildings", help="Add the unmetered buildings, and a building_id column.")
    ] = False,
    site: SiteOption = None,
) -> None:
    """Write synthetic load profiles for any dates. They resemble their source meters, and are not anonymous."""
    from meter_assets.site import Site

    if start.year not in YEARS:
        raise UsageError(f"--start {start.date()} is out of range. Choose a year from {YEARS[0]} to {YEARS[-1]}.")
    opened = Site.open(site)
    check_destination(out, opened.inbox, opened.store)

    from meter_assets.adhoc.models import NEEDS
    from meter_assets.adhoc.synthesize import Request, write_profiles
    from meter_assets.cli.progress import progress_display
    from meter_assets.orchestration.update import update

    with progress_display() as progress:
        done = update(opened, NEEDS, progress=progress)
    for warning in done.warnings:
        tell(warning)
    profiles = write_profiles(opened, Request(start.date(), weeks, seed, copies, buildings), out, tell)
    print(f"Wrote {counted(profiles, 'profile')} of {counted(weeks, 'week')} to {out}")
    if done.inbox.refused:
        raise typer.Exit(1)


COMMANDS = (synthesize,)
