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
    from meter_assets.assets.report.report import REPORT, first_page, request_pages
    from meter_assets.orchestration.update import update
    from meter_assets.report.files import meter_file
    from meter_assets.site import Site

    opened, meters = Site.open(site), meter or []
    # A meter can be asked for only once its readings are in.
    done = update(opened, ["reporting_meters"], progress=tell)
    for warning in done.warnings:
        tell(warning)
    request_pages(opened, meters, reset=reset)
    update(opened, [REPORT], progress=tell, fetch=False)
    print(first_page(opened))
    for meter_id in meters:
        print(opened.report / meter_file(meter_id))
    if done.inbox.refused:
        raise typer.Exit(1)


COMMANDS = (report,)
