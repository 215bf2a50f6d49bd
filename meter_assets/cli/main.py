"""The entry point of the `meter-assets` command."""

import errno
import os
import sys

import typer

from meter_assets.cli.options import tell
from meter_assets.discovery import gather
from meter_assets.errors import UserError

app = typer.Typer(
    help="Smart-meter analytics: drop exports into a site's inbox, run, and read the tables or the report.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in gather("meter_assets.cli.commands", "COMMANDS"):
    app.command()(command)


def main() -> None:
    # The matrices are small: BLAS threads, and OpenMP's busy waiting, only take the cores from the kernels.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    try:
        app(prog_name="meter-assets")
    except UserError as error:
        tell(f"Error: {error}")
        sys.exit(error.exit_status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        cure = "Free some space" if error.errno == errno.ENOSPC else "Check the path and its permissions"
        tell(f"Error: {error}. {cure}, then run again. Nothing that was stored is lost.")
        sys.exit(1)
