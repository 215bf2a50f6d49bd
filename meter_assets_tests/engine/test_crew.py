"""Helper processes compute blocks beside the run's own, and nothing depends on their surviving."""

import operator
import os
import signal
import threading
import time
from functools import partial

import pytest

from meter_assets.engine import crew
from meter_assets.engine.crew import Crew
from meter_assets.orchestration.update import update
from meter_assets_tests.small_fleet import assert_same_tables, contents, stocked_site


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(crew, "_WORTH_HELP_SECONDS", 0.01)


def test_urgent_work_goes_first():
    gate, order = threading.Event(), []
    with Crew(1) as one:
        one.submit(gate.wait, is_urgent=True)
        futures = [one.submit(partial(order.append, name), is_urgent=name == "urgent") for name in ("a", "b", "urgent")]
        gate.set()
        futures[1].result()
    assert order == ["urgent", "a", "b"]


def test_a_killed_helpers_work_is_done_again_and_errors_come_through():
    gate = threading.Event()
    with Crew(2) as two:
        two.submit(gate.wait, is_urgent=True)  # keeps this process busy
        helper = two.submit(os.getpid, is_urgent=False).result()
        interrupted = two.submit(partial(time.sleep, 0.5), is_urgent=False)
        while not interrupted.running():
            time.sleep(0.01)
        os.kill(helper, signal.SIGKILL)
        gate.set()
        assert (helper != os.getpid(), interrupted.result()) == (True, None)
        with pytest.raises(ZeroDivisionError):
            two.submit(partial(operator.truediv, 1, 0), is_urgent=False).result()


def test_two_processes_give_the_same_tables(tmp_path, built_tables, monkeypatch):
    call, helped = crew.Helper.call, []
    monkeypatch.setattr(crew.Helper, "call", lambda helper, work: helped.append(call(helper, work)) or helped[-1])
    site = stocked_site(tmp_path, "compute.processes = 2")
    update(site)
    assert any(helped)
    assert_same_tables(contents(site), built_tables)
