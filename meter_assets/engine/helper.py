"""A process that computes blocks for another. It ends when its standard input does, so it can't outlive its parent.

`multiprocessing` would import the caller's script again, and leave its workers behind after a kill.
"""

import gc
import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_PRELOADED = ("meter_assets.engine.build", "numba", "scipy.special")  # what every asset needs


class HelperFailed(Exception):
    """The work raised an error, or the process died."""


class Helper:
    def __init__(self) -> None:
        self._is_busy = False
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl+C is for the parent, which then stops this
        )

    def wait_until_ready(self) -> None:
        self.call(_preload)

    def call(self, work: Callable[[], Any]) -> Any:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        self._is_busy = True
        try:
            pickle.dump(work, requests)
            requests.flush()
            return pickle.load(answers)
        except (OSError, EOFError, ValueError, AttributeError, pickle.PickleError) as error:
            raise HelperFailed from error
        finally:
            self._is_busy = False

    def interrupt(self) -> None:
        """End it if it is at work. An idle one may serve again."""
        if self._is_busy:
            self.stop()

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


def _preload() -> None:
    for name in _PRELOADED:
        importlib.import_module(name)


def _serve() -> None:
    gc.set_threshold(200_000, 20, 100)  # as the command does
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # anything that a library prints stays out of the answers
    # The parent does failed work again itself, and so reports the error with its own traceback.
    with suppress(Exception):
        while True:
            pickle.dump(pickle.load(sys.stdin.buffer)(), answers)
            answers.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
