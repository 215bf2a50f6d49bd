"""`meter-assets report`."""

from typing import Annotated

import typer

from meter_assets.cli.options import SiteOption, tell


def report(
    site: SiteOption = None,
    meter: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Give this meter a page from now on. May be repeated.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Drop the pages asked for earlier with --meter.")] = False,
) -> None:
    """Bring the tables up to date, write the HTML report and print where it is."""
    from meter_assets.assets.update import update
    from meter_assets.pipeline.reporting import refresh_report
    from meter_assets.report.files import meter_file
    from meter_assets.site import Site

    opened, meters = Site.open(site), meter or []
    done = update(opened, progress=tell)
    for warning in done.warnings:
        tell(warning)
    print(refresh_report(opened, meters, reset=reset))
    for meter_id in meters:
        print(opened.report / meter_file(meter_id))
    if done.inbox.refused:
        raise typer.Exit(1)


COMMANDS = (report,)
