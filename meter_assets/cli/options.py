"""What the commands share: the --site option, and where messages and files go."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from meter_assets.errors import UsageError

SiteOption = Annotated[
    Path | None,
    typer.Option("--site", metavar="DIR", help="The site's folder. Default: $METER_ASSETS_SITE, else ./data."),
]


def tell(message: str) -> None:
    """Progress and warnings go to standard error, so that results can be piped."""
    print(message, file=sys.stderr, flush=True)


def check_destination(out: Path, *reserved: Path) -> None:
    if out.suffix.lower() not in (".parquet", ".csv") or out.is_dir():
        raise UsageError(f"--out {out} must be a file whose name ends in .parquet or .csv.")
    for folder in reserved:
        if out.resolve().is_relative_to(folder.resolve()):
            raise UsageError(
                f"--out {out} is in {folder}, where it could be taken for real readings. Put it elsewhere."
            )
    if not out.parent.is_dir():
        raise UsageError(f"--out {out}: there is no folder {out.parent}. Make it first.")
