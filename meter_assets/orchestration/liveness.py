"""Tell live Dagster runs from those whose process died: each live run holds a lock file."""

from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from meter_assets.site import Site
from meter_assets.warehouse.layout import lock


@contextmanager
def alive(site: Site, run_id: str) -> Iterator[None]:
    path = site.store / "locks" / "runs" / run_id
    held = FileLock(path)
    with lock(site, "runs"):
        path.parent.mkdir(exist_ok=True)
        held.acquire()
    try:
        yield
    finally:
        with lock(site, "runs"):
            held.release()
            path.unlink(missing_ok=True)


def abandoned_runs(site: Site) -> list[str]:
    """The ids of runs that died. Entering and leaving `alive` for one forgets it."""
    dead = []
    with lock(site, "runs"):
        for path in (site.store / "locks" / "runs").glob("*"):
            try:
                with FileLock(path, timeout=0):
                    dead.append(path.name)
            except Timeout:
                continue
    return dead
