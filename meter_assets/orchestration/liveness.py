"""Tell live Dagster runs from those whose process died or could not record their end.

A run leaves a marker, which stays until Dagster is known to have its end, and its process holds a lock beside it.
They are two files because some versions of filelock delete a lock's file on release.
"""

from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from meter_assets.site import Site
from meter_assets.warehouse.layout import lock

_LOCK_SUFFIX = ".lock"
_held: dict[str, BaseFileLock] = {}


def hold(site: Site, run_id: str) -> None:
    """Show that a run is alive, until `release` or the end of this process."""
    if run_id not in _held:
        with lock(site, "runs"):
            _folder(site).mkdir(exist_ok=True)
            _held[run_id] = _lock_of(site, run_id)
            _held[run_id].acquire()
            (_folder(site) / run_id).touch()


def release(run_id: str) -> None:
    if held := _held.pop(run_id, None):
        held.release()


def held_runs() -> list[str]:
    return list(_held)


def is_held(site: Site, run_id: str) -> bool:
    with lock(site, "runs"):
        _folder(site).mkdir(exist_ok=True)
        try:
            with _lock_of(site, run_id).acquire(timeout=0):
                pass
        except Timeout:
            return True
        (_folder(site) / f"{run_id}{_LOCK_SUFFIX}").unlink(missing_ok=True)
        return False


def abandoned_runs(site: Site) -> list[str]:
    """The ids of the marked runs that no process holds."""
    marked = (path.name for path in _folder(site).glob("*") if path.suffix != _LOCK_SUFFIX)
    return [run_id for run_id in marked if not is_held(site, run_id)]


def unmark(site: Site, run_id: str) -> None:
    (_folder(site) / run_id).unlink(missing_ok=True)


def _folder(site: Site) -> Path:
    return site.store / "locks" / "runs"


def _lock_of(site: Site, run_id: str) -> BaseFileLock:
    return FileLock(_folder(site) / f"{run_id}{_LOCK_SUFFIX}", thread_local=False)
