"""What the commands share: the --site option, and where messages go."""

import sys
from pathlib import Path
from typing import Annotated

import typer

SiteOption = Annotated[
    Path | None,
    typer.Option("--site", metavar="DIR", help="The site's folder. Default: $METER_ASSETS_SITE, else ./data."),
]


def tell(message: str) -> None:
    """Progress and warnings go to standard error, so that results can be piped."""
    print(message, file=sys.stderr, flush=True)
