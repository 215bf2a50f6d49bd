"""Make a site that holds a simulated fleet, without ever mixing it into real data."""

from pathlib import Path

from meter_assets.demo.fleet import MINUTES, WEEKS, ZONE, Fleet, simulate_fleet
from meter_assets.demo.inbox import deliver_fleet
from meter_assets.demo.network import with_network
from meter_assets.errors import UsageError
from meter_assets.site import SETTINGS_FILE, SIMULATED_MARKER, Site


def demo_site(folder: Path, seed: int = 1, weeks: int = WEEKS) -> tuple[Site, Fleet]:
    """Make the demo's site in `folder`, or open it if an earlier demo made it."""
    marker = folder / SIMULATED_MARKER
    note = f"Every meter in this site is simulated (seed {seed}, {weeks} weeks). planted.csv lists what was planted.\n"
    if marker.exists() and marker.read_text("utf-8") != note:
        raise UsageError(f"{folder} holds another simulated fleet. Delete it, or name a new folder with --site DIR.")
    holds_data = any(path.is_file() for path in (folder / "inbox").rglob("*")) or any(
        folder.glob("store/tables/*/[0-9]*")
    )
    if holds_data and not marker.exists():
        raise UsageError(f"{folder} holds data that isn't simulated. Name a new folder for the demo with --site DIR.")

    site = Site.open(folder) if (folder / SETTINGS_FILE).exists() else Site.create(folder, ZONE, MINUTES)
    fleet = with_network(simulate_fleet(seed, weeks), seed)
    if not (marker.exists() and (folder / "planted.csv").exists()):
        marker.write_text(note, "utf-8")
        deliver_fleet(fleet, site.inbox)
        fleet.planted.to_csv(folder / "planted.csv", index=False)
    return site, fleet
