"""`meter-assets synthesize`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from meter_assets.cli.options import SiteOption, tell
from meter_assets.errors import UsageError
from meter_assets.wording import counted

_YEARS = range(1900, 2200)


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

    if start.year not in _YEARS:
        raise UsageError(f"--start {start.date()} is out of range. Choose a year from {_YEARS[0]} to {_YEARS[-1]}.")
    opened = Site.open(site)
    _check_destination(out, opened.inbox, opened.store)

    from meter_assets.adhoc.synthesize import NEEDS, Request, write_profiles
    from meter_assets.orchestration.update import update

    done = update(opened, NEEDS, progress=tell)
    for warning in done.warnings:
        tell(warning)
    profiles = write_profiles(opened, Request(start.date(), weeks, seed, copies, buildings), out, tell)
    print(f"Wrote {counted(profiles, 'profile')} of {counted(weeks, 'week')} to {out}")
    if done.inbox.refused:
        raise typer.Exit(1)


def _check_destination(out: Path, *reserved: Path) -> None:
    if out.suffix.lower() not in (".parquet", ".csv") or out.is_dir():
        raise UsageError(f"--out {out} must be a file whose name ends in .parquet or .csv.")
    for folder in reserved:
        if out.resolve().is_relative_to(folder.resolve()):
            raise UsageError(
                f"--out {out} is in {folder}, where it could be taken for real readings. Put it elsewhere."
            )
    if not out.parent.is_dir():
        raise UsageError(f"--out {out}: there is no folder {out.parent}. Make it first.")


COMMANDS = (synthesize,)
