"""`meter-assets demo`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from meter_assets.cli.options import tell


def demo(
    site: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to build. Default: $METER_ASSETS_SITE, else ./demo-site.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Another seed gives another fleet.")] = 1,
) -> None:
    """Simulate a fleet with known faults, run everything, and compare what was found with what was planted."""
    from meter_assets.assets.update import update
    from meter_assets.demo.site import demo_site
    from meter_assets.site import SITE_VARIABLE

    tell("Simulating a fleet. The first run on a machine also compiles the kernels, which takes a little longer.")
    opened, fleet = demo_site(site or Path(os.environ.get(SITE_VARIABLE) or "demo-site"), seed)
    update(opened, progress=tell)
    print(fleet.planted.to_string())


COMMANDS = (demo,)
