"""Send blocks to Dask workers. They read and write the site's folder themselves; only file names come back."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from meter_assets.engine.block import Block
from meter_assets.engine.build import Made, Runner, Work
from meter_assets.errors import UsageError, UserError

_PATIENCE_SECONDS = 20
_POLL_SECONDS = 2


@contextmanager
def dask_runner(address: str) -> Iterator[Runner]:
    """A function that runs blocks on the workers. Dask gives a dead worker's blocks to another."""
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "compute.scheduler is set, but Dask isn't installed. Install the extra: meter-assets[dask]."
        ) from None

    def require_a_worker() -> None:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            raise UserError(
                f"The Dask scheduler at {address} has no workers. Start one with `dask worker {address}`."
            ) from None

    def run(work: Work, blocks: Sequence[Block]) -> list[Made]:
        try:
            futures = [client.submit(partial(_on_worker, work, block), pure=False) for block in blocks]
            while not _are_done(futures):
                require_a_worker()
            return client.gather(futures)
        except (CancelledError, distributed.comm.CommClosedError):
            raise UserError(f"The Dask scheduler at {address} went away. Start it, and run again.") from None
        except distributed.KilledWorker as error:
            raise UserError(f"A block kept killing its Dask worker. Lower compute.block_readings. ({error})") from None

    try:
        client: Any = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or unset compute.scheduler."
        ) from None
    with client:
        require_a_worker()
        yield run


def _are_done(futures: list[Any]) -> bool:
    """After a short wait. Dask itself would wait for ever for a worker to come back."""
    try:
        for future in futures:
            future.exception(timeout=_POLL_SECONDS)
    except TimeoutError:
        return False
    return True


def _on_worker(work: Work, block: Block) -> Made:
    # A missing file means an empty week, so a worker that can't see the site must not carry on.
    if not block.site.store.is_dir():
        raise UserError(f"A Dask worker can't see {block.site.root}. Mount the site at that path on every worker.")
    return work(block)
